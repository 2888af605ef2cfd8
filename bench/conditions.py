"""How often a program tests a loop's or a branch's condition. Each test can stall a GPU's host."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

# Primitives that only call a program, and the parameter that holds it.
_CALLS = {"jit": "jaxpr", "custom_vmap_call": "call", "custom_jvp_call": "call_jaxpr"}


def counted(function: Callable[..., Any], *arguments: Any) -> Callable[..., Array]:
    """A function of such arguments that counts the tests of each `while` and `cond` as it runs."""
    program = jax.make_jaxpr(function)(*arguments)
    return jax.jit(lambda *xs: _run(program, jax.tree.leaves(xs))[1])


def _run(program: Any, inputs: Sequence[Any]) -> tuple[list[Any], Array]:
    jaxpr, tests = program.jaxpr, jnp.int32(0)
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*program.consts, *inputs], strict=True))

    def read(variables: Sequence[Any]) -> list[Any]:
        return [v.val if hasattr(v, "val") else values[v] for v in variables]

    for equation in jaxpr.eqns:
        if _has_conditions(equation):
            outputs, more = _counted(
                equation.primitive.name, equation.params, read(equation.invars)
            )
            tests += more
        else:
            params = equation.primitive.get_bind_params(equation.params)
            outputs = jax.tree.leaves(equation.primitive.bind(*read(equation.invars), **params))
        values |= dict(zip(equation.outvars, outputs, strict=True))
    return read(jaxpr.outvars), tests


def _has_conditions(equation: Any) -> bool:
    # A branch on the platform is taken when the program is compiled.
    if equation.primitive.name in ("while", "cond"):
        return not equation.params.get("branches_platforms")
    programs = [getattr(param, "jaxpr", param) for param in equation.params.values()]
    return any(_has_conditions(e) for program in programs for e in getattr(program, "eqns", ()))


def _counted(name: str, params: dict[str, Any], inputs: list[Any]) -> tuple[list[Any], Array]:
    if name == "cond":
        branches = [partial(_run, branch) for branch in params["branches"]]
        outputs, tests = jax.lax.switch(inputs[0], branches, inputs[1:])
        return outputs, tests + 1
    if name != "while":
        return _run(params[_CALLS[name]], inputs)
    a, b = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]

    def goes_on(carry: tuple[list[Any], Array]) -> Array:
        return _run(params["cond_jaxpr"], inputs[:a] + carry[0])[0][0]

    def step(carry: tuple[list[Any], Array]) -> tuple[list[Any], Array]:
        outputs, tests = _run(params["body_jaxpr"], inputs[a:b] + carry[0])
        return outputs, carry[1] + tests + 1

    return jax.lax.while_loop(goes_on, step, (inputs[b:], jnp.int32(1)))
