import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

from diffnet_jax._batching import map_lanes


@pytest.mark.parametrize("batch_size", [None, 2])
def test_lanes_run_in_turn_on_a_cpu_and_at_once_elsewhere(each_form, batch_size):
    def products(xs):
        return map_lanes(lambda pair: pair[0] * pair[1], xs, batch_size=batch_size)

    xs = (np.arange(5.0), np.arange(5.0) + 1)
    np.testing.assert_array_equal(jax.jit(products)(xs), [0, 2, 6, 12, 20])
    assert ("scan" in str(jax.make_jaxpr(products)(xs))) == (not each_form or batch_size == 2)


def test_four_devices_give_the_results_of_one():
    result = subprocess.run(
        [sys.executable, "-W", "error", "-m", "tests.four_devices"],
        cwd=Path(__file__).parents[1],
        capture_output=True,
        text=True,
    )
    assert result.stdout.strip() == "agreed on 4 devices", result.stderr
