"""Proof that an objective has no minimum: a direction with no curvature that lowers it."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from diffnet_jax._linalg import eigh, eigvalsh, matmul, symmetrise, unit_diagonal
from diffnet_jax.penalties import Blocks, Penalty, Sizes, thresholds
from diffnet_jax.problem import Problem
from diffnet_jax.problem.forms import Matrix
from diffnet_jax.solvers.fista import step_metric

Squares = Float[Array, "blocks p p"]


def is_ray(
    direction: Blocks,
    product: Blocks,
    diagonal: Sizes | float,
    linear: Blocks,
    penalty: Penalty,
    threshold: Sizes,
) -> Bool[Array, ""]:
    """Whether the objective falls for ever along `direction`, given the Hessian's `product` with
    it. Both tests compare like with like, so units do not matter."""
    eps = float(jnp.finfo(direction.dtype).eps)
    flat = jnp.sum(direction * product) <= 32 * eps * jnp.sum(diagonal * direction * direction)
    gains = linear * direction
    profit = jnp.sum(gains) - jnp.sum(penalty.value(direction, threshold))
    return flat & (profit > eps**0.5 * jnp.sum(jnp.abs(gains)))


def is_singular(problem: Problem) -> Bool[Array, ""]:
    """Whether the quadratic has any flat direction. A merely ill-conditioned one has none."""
    factors = problem.factors
    if factors is not None and min(f.shape[2] for f in factors[:2]) < problem.shape[1]:
        return (factors.shift == 0) & (problem.l2 == 0)
    spectra = (eigvalsh(unit_diagonal(m)[0]) for m in problem.dense()[:2])
    return jnp.any(jnp.array([(~_nonzero(s)).any() for s in spectra])) & (problem.l2 == 0)


def proves_unbounded(problem: Problem, lam: Float[Array, ""], move: Matrix) -> Bool[Array, ""]:
    """Whether the iterates' recent `move`, or its part in the Hessian's null space, is a ray."""
    threshold = thresholds(lam, problem.weights)
    diagonal, linear = step_metric(problem, problem.curvatures()), problem.dense().g
    found = jnp.bool(False)
    for direction in (move, _null_part(problem, move)):
        product = problem.hessian(direction)
        found |= is_ray(direction, product, diagonal, linear, problem.penalty, threshold)
    return found & is_singular(problem)


def _null_part(problem: Problem, move: Matrix) -> Matrix:
    """A matrix D near `move` with V D U = 0."""
    v, u, _ = problem.dense()
    if problem.symmetric:
        # One scaling for both sides keeps D symmetric.
        v, u = (
            m / jnp.maximum(m.max((1, 2), keepdims=True), jnp.finfo(m.dtype).tiny) for m in (v, u)
        )
        _, left = unit_diagonal(v + u)
        right = left
    else:
        left, right = unit_diagonal(v)[1], unit_diagonal(u)[1]
    onto_v, onto_u = (
        _projector(m / s[:, :, None] / s[:, None, :]) for m, s in ((v, left), (u, right))
    )
    units = left[:, :, None] * right[:, None, :]
    scaled = move * units
    if not problem.symmetric:
        return (scaled - matmul(matmul(onto_v, scaled), onto_u)) / units

    # In a basis that diagonalises both projectors, the quadratic is a weighted sum of squares.
    spectrum, vectors = eigh(onto_v + onto_u)
    spanned = _nonzero(spectrum)
    root = jnp.sqrt(jnp.where(spanned, spectrum, 1))[:, None, :]
    whiten = vectors / root
    # The shares of V are 0, 1/2 or 1; directions outside both ranges are set apart at 2.
    apart = 2 * jnp.eye(v.shape[1], dtype=v.dtype)[None] * (~spanned).astype(v.dtype)[:, None, :]
    share, turn = eigh(matmul(whiten.mT, matmul(onto_v, whiten)) + apart)
    in_v, in_u = (share > 0.25) & (share < 1.5), share < 0.75
    curved = in_v[:, :, None] & in_u[:, None, :]
    basis, dual = matmul(whiten, turn), matmul(vectors * root, turn)
    coordinates = jnp.where(curved | curved.mT, 0, matmul(dual.mT, matmul(scaled, dual)))
    return symmetrise(matmul(basis, matmul(coordinates, basis.mT))) / units


def _projector(matrices: Squares) -> Squares:
    spectrum, vectors = eigh(matrices)
    return matmul(jnp.where(_nonzero(spectrum)[:, None, :], vectors, 0), vectors.mT)


def _nonzero(spectrum: Float[Array, "blocks p"]) -> Bool[Array, "blocks p"]:
    """Which of the ascending eigenvalues stand above rounding."""
    return spectrum > 16 * float(jnp.finfo(spectrum.dtype).eps) * spectrum[:, -1:]
