"""The two penalised problems behind the rule, for SMORE-QDA and for DA-QDA.

About a centre c, twice the log odds of class k are aₖ − (x − c)ᵀΔₖ(x − c) + 2(x − c)ᵀγₖ, with
Δₖ = Σₖ⁻¹ − Σ₁⁻¹. SMORE-QDA centres at μ₁, so γₖ = Σₖ⁻¹(μₖ − μ₁). DA-QDA centres midway between
its two classes, so 2γ = (Σ₁⁻¹ + Σ₂⁻¹)(μ₂ − μ₁).
"""

from dataclasses import dataclass, field
from functools import partial
from typing import Literal

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from diffnet_jax._linalg import einsum, matmul, symmetrise
from diffnet_jax.penalties import GroupLasso, Lasso
from diffnet_jax.problem import Problem, smore
from diffnet_jax.qda.moments import Moments, standardised
from diffnet_jax.solvers.solution import Solution, Status

Method = Literal["smore", "da-qda"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Equations:
    """Standardised moments, and the way from them to Δ and γ in those units."""

    moments: Moments
    centre: Float[Array, " p"]
    scale: Float[Array, " p"]
    fault: Int[Array, ""]
    method: Method = field(metadata={"static": True})

    @jax.jit
    def quadratic_problem(self) -> Problem:
        """Σ₁ΔₖΣₖ = Σ₁ − Σₖ, which Pan and Mai's Lemma 3 restates in correlation matrices."""
        covariances, units = self.moments.covariances, self._units()
        right = (covariances[:1] - covariances[1:]) / (units[:1, :, None] * units[1:, None, :])
        scaled = covariances / (units[:, :, None] * units[:, None, :])
        return _problem(scaled[1:], jnp.broadcast_to(scaled[:1], right.shape), right)

    @jax.jit
    def delta(self, solution: Solution) -> Float[Array, "b p p"]:
        # A quadratic form sees only the symmetric part.
        units = self._units()
        return symmetrise(solution.delta / (units[:1, :, None] * units[1:, None, :]))

    @jax.jit
    def linear_problem(self, delta: Float[Array, "b p p"]) -> Problem:
        """The equation for γ. Only DA-QDA's depends on Δ."""
        _, means, covariances = self.moments
        if self.method == "smore":
            units = self._units()[1:]
            left = covariances[1:] / (units[:, :, None] * units[:, None, :])
            right = means[1:] / units
        else:
            apart = means[1] - means[0]
            left = covariances.sum(0, keepdims=True)
            bend = matmul(covariances[0] - covariances[1], matmul(delta[0], apart))
            right = (2 * apart + bend / 2)[None]
        return _problem(jnp.ones_like(left[:, :1, :1]), left, right[:, :, None])

    @jax.jit
    def gamma(self, solution: Solution) -> Float[Array, "b p"]:
        return solution.delta[:, :, 0] / self._units()[1:]

    def offset(
        self, delta: Float[Array, "b p p"], gamma: Float[Array, "b p"]
    ) -> Float[Array, " b"]:
        """The part of aₖ that the means contribute."""
        means = self.moments.means[1:]
        if self.method == "smore":
            return -(gamma * means).sum(1)
        return -einsum("bi,bij,bj->b", means, delta, means)

    def _units(self) -> Float[Array, "k p"]:
        variances = self.moments.variances
        return jnp.sqrt(variances) if self.method == "smore" else jnp.ones_like(variances)


@partial(jax.jit, static_argnames="method")
def equations(moments: Moments, ridge: Float[ArrayLike, ""], method: Method) -> Equations:
    first, second = moments.means[:2]
    centre = first if method == "smore" else (first + second) / 2
    moments, scale = standardised(moments, centre, jnp.asarray(ridge).astype(centre.dtype))
    flat = (moments.variances == 0).any() & (method == "smore")
    fault = jnp.where(flat, int(Status.SINGULAR), int(Status.CONVERGED)).astype(jnp.int32)
    return Equations(moments, centre, scale, fault, method)


def _problem(
    u: Float[Array, "b c c"], v: Float[Array, "b r r"], g: Float[Array, "b r c"]
) -> Problem:
    return smore(u, v, g, penalty=GroupLasso() if len(g) > 1 else Lasso())
