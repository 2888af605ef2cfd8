"""What a gradient with respect to the data costs, as a multiple of the solve that it includes."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

import diffnet_jax as dn
from bench import common


def measure(p: int, shares: Float[np.ndarray, " lams"]) -> dict[str, Any]:
    data = np.stack(dn.simulate.tang(p).samples)
    lams = shares * float(dn.lambda_max(dn.dtrace(*data)))

    def loss(x: Float[Array, "2 n p"], tol: float) -> tuple[Array, Array]:
        path = dn.solve_path(dn.dtrace(x[0], x[1]), lams, tol=tol)
        return jnp.sum(path.entries.values**2), path.n_edges[-1]

    value, gradient = jax.jit(loss), jax.jit(jax.grad(loss, has_aux=True))
    on_device = jnp.asarray(data)
    cold_solve, solve, (_, edges) = common.cold_and_warm(lambda: value(on_device, 1e-6), 9)
    cold, warm, (slope, _) = common.cold_and_warm(lambda: gradient(on_device, 1e-6), 9)

    change = 1e-6 * np.random.default_rng(0).normal(size=data.shape)
    ahead, behind = (float(value(jnp.asarray(data + d), 1e-12)[0]) for d in (change, -change))
    return {
        "p": p,
        "λ values": len(lams),
        "edges": int(edges),
        "solve, s": solve,
        "gradient, s": warm,
        "ratio": warm / solve,
        "ratio of first calls": cold / cold_solve,
        "error against differences": abs(2 * np.vdot(slope, change) / (ahead - behind) - 1),
    }


def main() -> None:
    quick = common.start(common.parser(__doc__)).quick
    cases = [(100, np.array([0.22])), (100, np.linspace(1, 0.5, 50))]
    rows = [measure(*case) for case in ([(8, np.array([0.5]))] if quick else cases)]
    common.show("The gradient and the solve, both under jit, n = 200", rows)


if __name__ == "__main__":
    main()
