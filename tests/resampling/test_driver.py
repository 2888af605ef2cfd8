import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from diffnet_jax import _memory
from diffnet_jax._device import accelerator_form
from diffnet_jax.resampling import collect, stream


def noise(scale, key, index):
    return {"value": scale * jax.random.uniform(key), "odd": index % 2 == 1}


@pytest.fixture(scope="module")
def expected():
    return np.array([2 * jax.random.uniform(jax.random.fold_in(key(), i)) for i in range(7)])


def key():
    return jax.random.key(3)


def summed(*arguments, **options):
    """A running total over `stream`, as the selectors keep."""
    draws = stream(*arguments, **options)
    total = jax.tree.map(lambda value: value + 0, next(draws))
    for draw in draws:
        total = jax.tree.map(np.add, total, draw)
    return total


@pytest.mark.parametrize("chunk", [3, None])
def test_results_do_not_depend_on_the_chunks(expected, chunk, each_form):
    np.testing.assert_array_equal(collect(noise, key(), 7, 2.0, chunk=chunk)["value"], expected)
    assert summed(noise, key(), 7, 2.0, chunk=chunk) == {"value": sum(expected), "odd": 3}


def test_it_runs_under_jit_and_draws_can_share_a_key(expected):
    result = jax.jit(lambda scale: collect(noise, key(), 6, scale, per_key=3))(2.0)
    np.testing.assert_array_equal(result["value"], np.repeat(expected[:2], 3))


def test_progress_is_reported_between_chunks():
    calls = []
    collect(noise, key(), 7, 2.0, chunk=3, progress=lambda *call: calls.append(call))
    assert calls == [(0, 7), (3, 7), (6, 7), (7, 7)]


def test_one_compilation_comes_before_the_first_report_and_serves_new_data(compilations):
    def shifted(data, key, index):
        return data + index

    seed, compiled = key(), []
    compilations.clear()
    for offset in (1, 5):
        result = collect(
            shifted,
            seed,
            7,
            np.int32(offset),
            chunk=3,
            progress=lambda *_: compiled.append(len(compilations)),
        )
        np.testing.assert_array_equal(result, offset + np.arange(7))
    assert compiled == [1] * 8


def test_larger_draws_come_in_smaller_chunks(monkeypatch):
    def total(data, key, index):
        return jnp.sort(data + index.astype(data.dtype)).sum()

    def chunks(size):
        calls = []
        with accelerator_form(True):
            collect(total, key(), 64, np.ones(size), progress=lambda *call: calls.append(call))
        return len(calls) - 1

    monkeypatch.setattr(_memory, "_HOST_BUDGET", 2**20)
    assert chunks(10) == 1 < chunks(2**12) < chunks(2**17) == 64


def test_accumulating_holds_no_more_for_more_draws():
    def copy(data, key, index):
        return data

    def peak(count):
        tracemalloc.start()
        summed(copy, key(), count, data, chunk=2)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    data = np.ones(200_000)
    summed(copy, key(), 2, data, chunk=2)
    assert peak(100) < 2 * peak(10)
