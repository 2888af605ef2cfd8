"""Differential networks, differential correlation and sparse QDA in JAX.

Every difference is second minus first: the first group is the reference. Samples are rows.
"""

from typing import TYPE_CHECKING

from diffnet_jax import _lazy
from diffnet_jax._version import __version__ as __version__

if TYPE_CHECKING:
    from diffnet_jax import correlation as correlation
    from diffnet_jax import covariance as covariance
    from diffnet_jax import inference as inference
    from diffnet_jax import io as io
    from diffnet_jax import losses as losses
    from diffnet_jax import plot as plot
    from diffnet_jax import qda as qda
    from diffnet_jax import selection as selection
    from diffnet_jax import simulate as simulate
    from diffnet_jax.correlation import diff_correlation as diff_correlation
    from diffnet_jax.correlation import equal_correlation_test as equal_correlation_test
    from diffnet_jax.errors import DiffnetWarning as DiffnetWarning
    from diffnet_jax.errors import InputError as InputError
    from diffnet_jax.errors import SolverError as SolverError
    from diffnet_jax.notes import Note as Note
    from diffnet_jax.penalties import ElasticNet as ElasticNet
    from diffnet_jax.penalties import GroupLasso as GroupLasso
    from diffnet_jax.penalties import Lasso as Lasso
    from diffnet_jax.problem import Problem as Problem
    from diffnet_jax.problem import dtrace as dtrace
    from diffnet_jax.problem import dtrace_from_cov as dtrace_from_cov
    from diffnet_jax.problem import dtrace_multi as dtrace_multi
    from diffnet_jax.problem import smore as smore
    from diffnet_jax.solvers.admm import ADMM as ADMM
    from diffnet_jax.solvers.coordinate_descent import CoordinateDescent as CoordinateDescent
    from diffnet_jax.solvers.dantzig import dantzig as dantzig
    from diffnet_jax.solvers.exact_path import ExactPath as ExactPath
    from diffnet_jax.solvers.exact_path import exact_path as exact_path
    from diffnet_jax.solvers.fista import FISTA as FISTA
    from diffnet_jax.solvers.lambda_max import lambda_max as lambda_max
    from diffnet_jax.solvers.reweighting import adaptive_lasso as adaptive_lasso
    from diffnet_jax.solvers.reweighting import mcp as mcp
    from diffnet_jax.solvers.reweighting import scad as scad
    from diffnet_jax.solvers.solution import Path as Path
    from diffnet_jax.solvers.solution import Solution as Solution
    from diffnet_jax.solvers.solution import Status as Status
    from diffnet_jax.solvers.solve import solve as solve
    from diffnet_jax.solvers.solve import solve_path as solve_path
    from diffnet_jax.solvers.working_set import WorkingSet as WorkingSet
    from diffnet_jax.study.fit import fit as fit
    from diffnet_jax.study.network import Network as Network

# Names load on first use, so that the command's help needs no JAX and the core needs no pandas.
_HOMES = {
    "correlation": "correlation",
    "covariance": "covariance",
    "inference": "inference",
    "io": "io",
    "losses": "losses",
    "plot": "plot",
    "qda": "qda",
    "selection": "selection",
    "simulate": "simulate",
    "diff_correlation": "correlation",
    "equal_correlation_test": "correlation",
    "DiffnetWarning": "errors",
    "InputError": "errors",
    "SolverError": "errors",
    "Note": "notes",
    "ElasticNet": "penalties",
    "GroupLasso": "penalties",
    "Lasso": "penalties",
    "Problem": "problem",
    "dtrace": "problem",
    "dtrace_from_cov": "problem",
    "dtrace_multi": "problem",
    "smore": "problem",
    "ADMM": "solvers.admm",
    "CoordinateDescent": "solvers.coordinate_descent",
    "dantzig": "solvers.dantzig",
    "ExactPath": "solvers.exact_path",
    "exact_path": "solvers.exact_path",
    "FISTA": "solvers.fista",
    "lambda_max": "solvers.lambda_max",
    "Path": "solvers.solution",
    "Solution": "solvers.solution",
    "Status": "solvers.solution",
    "solve": "solvers.solve",
    "solve_path": "solvers.solve",
    "WorkingSet": "solvers.working_set",
    "fit": "study.fit",
    "Network": "study.network",
    "adaptive_lasso": "solvers.reweighting",
    "mcp": "solvers.reweighting",
    "scad": "solvers.reweighting",
}
__all__ = list(_HOMES)  # pyright: ignore[reportUnsupportedDunderAll]
__getattr__, __dir__ = _lazy.attributes(__name__, _HOMES)
