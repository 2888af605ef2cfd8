"""Derivatives of a solution, from its optimality conditions and not from a solver's steps.

On the support those conditions are smooth equations F(θ, problem, λ) = 0, so a change of the
inputs moves θ by −(∂F/∂θ)⁻¹ dF. The matrix ∂F/∂θ is symmetric and positive definite wherever
the solution is unique, and conjugate gradients apply its inverse.
"""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Bool, Float, Int

from diffnet_jax._linalg import divide, einsum
from diffnet_jax.problem import Entries, Problem
from diffnet_jax.solvers.solution import Path, Solution

Result = TypeVar("Result", Solution, Path)
Values = Float[Array, "blocks entries"]

# A traced solve stores every entry. The derivative works on the smallest of these that holds the
# support, so that it costs no more than the sparse solve did.
_SUPPORT_SIZES = (32, 256)


@jax.jit
def differentiable(problem: Problem, lam: Float[Array, "*lams"], solution: Result) -> Result:
    """The same solution or path, with derivatives with respect to `problem` and `lam`."""
    lam = jnp.asarray(lam, problem.dtype)
    entries, converged = jax.lax.stop_gradient((solution.entries, solution.converged))
    if lam.ndim == 0:
        lanes = jax.tree.map(lambda leaf: leaf[None], (lam, entries, converged))
        values = _values(problem, *lanes)[0]
    else:
        values = _values(problem, lam, entries, converged)
    return dataclasses.replace(solution, entries=entries._replace(values=values), lam=lam)


@jax.custom_jvp
def _values(
    problem: Problem, lams: Float[Array, " lams"], entries: Entries, converged: Bool[Array, " lams"]
) -> Float[Array, "lams blocks entries"]:
    return entries.values


@partial(_values.defjvp, symbolic_zeros=True)
def _values_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    problem, lams, entries, converged = primals
    # Calling the function again makes the rule itself differentiable, to any order.
    values = _values(*primals)
    inputs, tree = jax.tree.flatten((problem, lams))
    changes = {
        place: change
        for place, change in enumerate(jax.tree.leaves(tangents[:2]))
        if not isinstance(change, SymbolicZero) and change.dtype != jax.dtypes.float0
    }

    def rebuild(moved: dict[int, Array]) -> tuple[Problem, Array]:
        return tree.unflatten([moved.get(place, leaf) for place, leaf in enumerate(inputs)])

    moving = {place: inputs[place] for place in changes}
    solved = entries._replace(values=jnp.where(converged[:, None, None], values, 0))
    tangent = _tangent(rebuild, moving, changes, solved)
    # NaN times every change: a failed solve spoils forward and reverse derivatives alike.
    poison = jnp.where(converged, 0, jnp.asarray(jnp.nan, values.dtype))
    total = sum(jnp.sum(change).astype(values.dtype) for change in changes.values())
    return values, tangent + (poison * total)[:, None, None]


def _tangent(
    rebuild: Callable[[dict[int, Array]], tuple[Problem, Array]],
    moving: dict[int, Array],
    changes: dict[int, Array],
    entries: Entries,
) -> Float[Array, "lams blocks entries"]:
    stored = entries.rows.shape[-1]
    sizes = [size for size in _SUPPORT_SIZES if 2 * size <= stored] + [stored]
    support = jnp.any(entries.values != 0, axis=1)
    largest = jnp.max(jnp.sum(support, axis=1, dtype=jnp.int32))
    choice = jnp.sum(largest > jnp.asarray(sizes[:-1], jnp.int32), dtype=jnp.int32)

    def lane(size: int, changes: dict, index: Array, entries: Entries, support: Array) -> Values:
        places, filled = _first(support, size)
        # Under vmap every branch runs, and those not chosen must not iterate.
        filled &= choice == sizes.index(size)
        rows, cols = entries.rows[places], entries.cols[places]
        values = jnp.where(filled[None], entries.values[:, places], 0)

        def conditions(moved: dict[int, Array]) -> _Conditions:
            problem, lams = rebuild(moved)
            return _conditions(problem, lams[index], Entries(rows, cols, values))

        _, push = jax.jvp(lambda moved: conditions(moved).residual, (moving,), (changes,))
        at = conditions(moving)
        solve = partial(_conjugate_gradients, diagonal=jax.lax.stop_gradient(at.diagonal))
        step = jax.lax.custom_linear_solve(at.jacobian, -push, solve, symmetric=True)
        return jnp.zeros_like(entries.values).at[:, places].add(jnp.where(at.active, step, 0))

    def branch(size: int, changes: dict[int, Array]) -> Array:
        index = jnp.arange(len(support), dtype=jnp.int32)
        return jax.vmap(partial(lane, size, changes))(index, entries, support)

    # Without the checkpoint, each branch would carry zeros for the residuals of the largest.
    branches = [jax.checkpoint(partial(branch, size)) for size in sizes]
    return jax.lax.switch(choice, branches, changes)


def _first(
    support: Bool[Array, " entries"], size: int
) -> tuple[Int[Array, " size"], Bool[Array, " size"]]:
    """`size` places that include the support, and which of them belong to it."""
    if size == len(support):
        return jnp.arange(size, dtype=jnp.int32), support
    found, places = jax.lax.top_k(support.astype(jnp.float32), size)
    return places, found > 0


class _Conditions(NamedTuple):
    residual: Values  # F; zero off the support
    jacobian: Callable[[Values], Values]  # ∂F/∂θ; the identity off the support
    diagonal: Values  # of the Jacobian
    active: Bool[Array, "#blocks entries"]  # the support, with any zeros inside an active group


def _conditions(problem: Problem, lam: Float[Array, ""], entries: Entries) -> _Conditions:
    part, penalty = problem.restrict(entries.rows, entries.cols), problem.penalty
    hessian = part.hessian
    if len(entries.rows) <= _SUPPORT_SIZES[-1]:
        # A table this small is cheaper than products that pass through whole matrices.
        table = problem.coupling(entries.rows, entries.cols, entries.rows, entries.cols)
        hessian = partial(einsum, "bij,bj->bi", table)
    active = penalty.size(entries.values) > 0
    # Off the support, a weight may be infinite and the size has no derivative.
    values = jnp.where(active, entries.values, 1)
    threshold = lam * part.counts[None] * jnp.where(active, part.weights, 0)
    size = penalty.size(values)
    direction = values / size
    # The group norm curves across the direction of a group; the absolute value is flat.
    bend = threshold / size if penalty.grouped else jnp.zeros_like(size)

    def jacobian(step: Values) -> Values:
        product = hessian(jnp.where(active, step, 0))
        if penalty.grouped:
            product += bend * (step - direction * jnp.sum(direction * step, axis=0, keepdims=True))
        return jnp.where(active, product, step)

    residual = hessian(entries.values) - part.linear + threshold * direction
    diagonal = jnp.where(active, part.diagonal + bend * (1 - direction**2), 1)
    return _Conditions(jnp.where(active, residual, 0), jacobian, diagonal, active)


class _Search(NamedTuple):
    point: Values
    residual: Values
    direction: Values
    error: Float[Array, ""]
    steps: Int[Array, ""]


def _conjugate_gradients(
    apply: Callable[[Values], Values], right: Values, diagonal: Values
) -> Values:
    """Solve `apply(x) = right`; NaN if that has no solution, as on a dependent support."""
    eps = float(jnp.finfo(right.dtype).eps)
    # Scaled to one, so that no square below can overflow or vanish in the data's units.
    scale = jnp.max(jnp.abs(right) / jnp.sqrt(diagonal))
    right = divide(right, scale)

    def measure(residual: Values) -> Float[Array, ""]:
        return jnp.sum(residual * (residual / diagonal))

    def unfinished(search: _Search) -> Bool[Array, ""]:
        return (search.error > eps**1.5 * first) & (search.steps < 20 * right.size + 100)

    def step(search: _Search) -> _Search:
        product = apply(search.direction)
        length = search.error / jnp.sum(search.direction * product)
        residual = search.residual - length * product
        error = measure(residual)
        direction = residual / diagonal + error / search.error * search.direction
        return _Search(
            search.point + length * search.direction, residual, direction, error, search.steps + 1
        )

    first = measure(right)
    start = _Search(jnp.zeros_like(right), right, right / diagonal, first, jnp.int32(0))
    point = jax.lax.while_loop(unfinished, step, start).point
    solved = measure(right - apply(point)) <= eps**0.75 * first
    return jnp.where(solved, scale * point, jnp.nan)
