"""A run of λ values on one working set, and bounds on the entries outside it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from diffnet_jax._linalg import divide
from diffnet_jax.problem import Entries, Problem
from diffnet_jax.problem.forms import Values
from diffnet_jax.solvers import momentum
from diffnet_jax.solvers.descent import descend, support
from diffnet_jax.solvers.progress import Goal
from diffnet_jax.solvers.subproblem import subproblem

Scalar = Float[Array, ""]
Count = Int[Array, ""]
PerRow = Float[Array, " rows"]


class Sweep(NamedTuple):
    """Solutions on one working set. Row k + 1 belongs to λ number k; the row before the first
    solved one holds the point at which the set was chosen."""

    points: Float[Array, "rows blocks slots"]
    gradients: Float[Array, "rows blocks slots"]  # with respect to the stored values
    violations: PerRow  # within the set
    iterations: Int[Array, " rows"]
    last: Count  # the last row solved
    curvature: Scalar
    stuck: Bool[Array, ""]  # the last row ended short of the tolerance
    ray: Bool[Array, ""]  # and proved unbounded


def sweep(
    problem: Problem,
    goal: Goal,
    origin: Entries,
    first: Count,
    floor: Scalar,
    before: Sweep,
    *,
    max_iter: int,
    room: int,
    patient: bool,
) -> Sweep:
    """Solve from λ number `first` on, on the positions of `origin`.

    It stops above `floor`, the best score left outside the set: below it that entry may enter.
    """
    sub = subproblem(problem, origin.rows, origin.cols)
    lams = goal.lams

    def goes_on(carry: tuple[Sweep, Values, Values]) -> Bool[Array, ""]:
        done, z, _ = carry
        likely = (lams[done.last] >= floor) & ~done.stuck & (support(z) <= room)
        return (done.last < len(lams)) & ((done.last == first) | likely)

    def solve_next(carry: tuple[Sweep, Values, Values]) -> tuple[Sweep, Values, Values]:
        done, z, drift = carry
        k = done.last
        # The path is piecewise linear, so its tangent is the best guess. An entry that would
        # change sign on the way stops at zero.
        guess = z + drift * (lams[k] - lams[k - 1])
        guess = jnp.where(guess * z > 0, guess, 0)
        start = momentum.at_rest(guess, sub.gradient(guess), done.curvature)
        allowed = goal.tol * goal.scales[k]
        budget = max_iter - done.iterations[k + 1]
        end = descend(
            sub, sub.threshold(lams[k]), start, allowed, budget, room=room, patient=patient
        )
        done = Sweep(
            done.points.at[k + 1].set(end.state.delta / sub.units),
            done.gradients.at[k + 1].set(end.state.gradient * sub.units),
            done.violations.at[k + 1].set(end.violation),
            done.iterations.at[k + 1].add(end.iterations),
            k + 1,
            end.state.curvature,
            ~(end.violation <= allowed),
            end.ray,
        )
        step = jnp.where(k > first, lams[k] - lams[k - 1], 0)
        return done, end.state.delta, divide(end.state.delta - z, step)

    z = origin.values * sub.units
    begun = before._replace(
        points=before.points.at[first].set(origin.values),
        gradients=before.gradients.at[first].set(sub.gradient(z) * sub.units),
        last=first,
    )
    return jax.lax.while_loop(goes_on, solve_next, (begun, z, jnp.zeros_like(z)))[0]


def outside_bounds(problem: Problem, done: Sweep, floors: PerRow) -> PerRow:
    """For each row, a bound on the scores outside the set, from the rows with a finite floor.

    The gradient is affine, so along the chord between two checked points no score exceeds the
    chord of their floors. A residual R off that chord moves entry (i, j) by at most
    ‖R‖ √(V[i, i] U[j, j]), in the Hessian's norm, which the gradients on the set give for free.
    """
    index = jnp.arange(len(floors), dtype=jnp.int32)
    checked = floors < jnp.inf
    earlier = index[None, :] <= index[:, None]
    above = jnp.max(jnp.where(checked[None, :] & earlier, index[None, :], -1), axis=1)
    below = jnp.min(jnp.where(checked[None, :] & earlier.T, index[None, :], len(index)), axis=1)
    above, below = jnp.where(above < 0, below, above), jnp.where(below == len(index), above, below)

    def inner(a: Array, b: Array) -> PerRow:
        return jnp.sum(a * b, axis=(1, 2))

    offset, chord = (x - done.points[above] for x in (done.points, done.points[below]))
    pull, span = (x - done.gradients[above] for x in (done.gradients, done.gradients[below]))
    t = jnp.clip(divide(inner(offset, span), inner(chord, span)), 0, 1)
    share = t[:, None, None]
    distance = jnp.sqrt(jnp.abs(inner(offset - share * chord, pull - share * span)))

    v, u = problem.form.diagonals()
    lightest = jnp.min(jnp.where(problem.weights > 0, problem.weights, jnp.inf))
    reach = jnp.sqrt(v.max()) * jnp.sqrt(u.max()) / lightest
    return jnp.where(
        checked, floors, (1 - t) * floors[above] + t * floors[below] + reach * distance
    )
