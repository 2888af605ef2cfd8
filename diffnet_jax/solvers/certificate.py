"""The optimality conditions, and how much of a violation rounding can hide."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from diffnet_jax._linalg import divide
from diffnet_jax.penalties import Blocks, thresholds
from diffnet_jax.problem import Problem
from diffnet_jax.problem.quadratic import Matrix

PerSolution = Float[Array, "*solutions"]

# Units of rounding: for any number, and by the root of the count of terms in a sum.
_PER_NUMBER = 2.5
_PER_TERM = 0.15
_STALL = 1000  # iterations


def default_tol(dtype: np.dtype) -> float:
    return 1e-6 if dtype == np.float64 else 1e-4


class Check(NamedTuple):
    """A computed violation and the allowance for its rounding, both in the gradient's units."""

    excess: PerSolution  # negative where every entry has room to spare
    rounding: PerSolution

    @property
    def bound(self) -> PerSolution:
        """The most that the violation can be when it is recomputed exactly."""
        return jnp.maximum(self.excess + self.rounding, 0)

    def needs_work(
        self, allowed: PerSolution, iterations: Int[Array, "*solutions"]
    ) -> Bool[Array, "*solutions"]:
        """Whether it misses `allowed` by more than rounding accounts for.

        An ill-conditioned problem takes many short steps, and the shortest are lost to rounding.
        So the more iterations it has taken, the more of a violation is put down to that.
        """
        lost = self.rounding * (0.5 + iterations.astype(self.rounding.dtype) / _STALL)
        return self.excess > jnp.maximum(allowed - self.rounding, lost)


def check(problem: Problem, delta: Matrix, gradient: Matrix, lam: Float[Array, ""]) -> Check:
    """The conditions over all entries."""
    excess = problem.penalty.excess(delta, gradient, thresholds(lam, problem.weights))
    z = jnp.sqrt(problem.curvatures()) * delta
    fourth, count = (jnp.sum(terms) for terms in moments(problem, z))
    return Check(excess.max(), rounding(problem, fourth, count))


def moments(problem: Problem, z: Blocks) -> tuple[Blocks, Blocks]:
    """What `rounding` needs the sums of. `z` is a solution times the roots of its curvatures."""
    relative = z * divide(problem.reach, problem.magnitude)  # keeps the fourth powers in range
    return relative**4, (z != 0).astype(z.dtype)


def rounding(problem: Problem, fourth: PerSolution, count: PerSolution) -> PerSolution:
    """How far any entry of the gradient may be from its exact value, given the input as passed.

    Rounding errors add like random steps; a worst-case bound would certify nothing in float32.
    `bench.rounding` measures the margin that this leaves.
    """
    # By Hölder, this bounds the root sum of squares of what is added up for one entry.
    terms = (jnp.minimum(count, problem.form.coherence() ** 4) * fourth) ** 0.25
    of_input = _PER_NUMBER + problem.form.summing_error()
    units = of_input * (1 + terms) + _PER_TERM * jnp.sqrt(count) * terms
    return float(jnp.finfo(fourth.dtype).eps) * problem.magnitude * units
