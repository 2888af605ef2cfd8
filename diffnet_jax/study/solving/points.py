"""Solutions as NumPy arrays with no padding."""

from dataclasses import dataclass
from typing import Self

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Float, Int

from diffnet_jax.problem import Problem
from diffnet_jax.solvers.solution import Path, Solution, Status
from diffnet_jax.solvers.solve import Solver, solve_path
from diffnet_jax.study.estimate import Trace

# Every path has this many values of λ, so all of them share one compilation.
PATH_LENGTH = 10
_TRACED_PAIRS = 30


@dataclass(frozen=True, eq=False)
class Point:
    """The non-zero entries of the upper triangle at one λ, and how the solve ended."""

    lam: float
    rows: Int[np.ndarray, " entries"]
    cols: Int[np.ndarray, " entries"]
    values: Float[np.ndarray, "blocks entries"]
    kkt: float
    status: Status
    iterations: int

    @classmethod
    def of(cls, solution: Solution | Path, lam: float, index: int | tuple[()] = ()) -> Self:
        """`solution`, or its entry at `index`. `lam` is kept as given, unrounded by the dtype."""
        fields = (*solution.entries, solution.kkt, solution.status, solution.iterations)
        rows, cols, values, kkt, status, steps = (np.asarray(field)[index] for field in fields)
        used = (values != 0).any(axis=0)
        entries = rows[used], cols[used], values[:, used].astype(np.float64)
        return cls(float(lam), *entries, float(kkt), Status(int(status)), int(steps))

    @property
    def certified(self) -> bool:
        return self.status == Status.CONVERGED

    @property
    def n_edges(self) -> int:
        return int(np.count_nonzero(self.rows != self.cols))

    def at(
        self, rows: Int[np.ndarray, " m"], cols: Int[np.ndarray, " m"]
    ) -> Float[np.ndarray, "blocks m"]:
        """The values at any positions of the upper triangle."""
        slots = {pair: slot for slot, pair in enumerate(zip(self.rows, self.cols, strict=True))}
        padded = np.pad(self.values, ((0, 0), (0, 1)))
        return padded[:, [slots.get(pair, -1) for pair in zip(rows, cols, strict=True)]]


@dataclass(frozen=True)
class Solving:
    """A problem, and how the caller wants it solved."""

    problem: Problem
    solver: Solver
    tol: float
    mesh: Mesh | None

    def along(self, lams: Float[np.ndarray, " lams"], most: int | None = None) -> list[Point]:
        path = solve_path(
            self.problem, lams, solver=self.solver, tol=self.tol, max_edges=most, mesh=self.mesh
        )
        path = jax.device_get(path)
        return [Point.of(path, lam, index) for index, lam in enumerate(lams)]


def trace(points: list[Point], chosen: Point) -> Trace:
    """The largest edges of `chosen`, then of the last certified point, along all certified ones."""
    points = sorted({p.lam: p for p in points if p.certified}.values(), key=lambda p: -p.lam)
    pairs: dict[tuple[int, int], None] = {}
    for point in (chosen, points[-1]):
        order = np.argsort(-np.abs(point.values).max(axis=0), kind="stable")
        order = order[point.rows[order] != point.cols[order]][:_TRACED_PAIRS]
        pairs.update(dict.fromkeys(zip(point.rows[order], point.cols[order], strict=True)))
    rows, cols = np.array(list(pairs)[:_TRACED_PAIRS], dtype=np.int64).reshape(-1, 2).T
    lams = np.array([point.lam for point in points])
    return Trace(rows, cols, lams, np.stack([point.at(rows, cols) for point in points]))
