import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.stats import sem

from bench.reproduce.harness import Run, compare


def test_an_interrupted_run_resumes_where_it_stopped(tmp_path):
    seeds = []

    def one(seed):
        seeds.append(seed)
        if seeds == [0, 1, 2]:
            raise RuntimeError("interrupted")
        return {"curve": np.array([seed, np.nan])}

    with pytest.raises(RuntimeError, match="interrupted"):
        Run(tmp_path).replicates("a/b (1)", one, 4)
    results = Run(tmp_path).replicates("a/b (1)", one, 4)
    assert seeds == [0, 1, 2, 2, 3]
    assert_array_equal(results["curve"], [[seed, np.nan] for seed in range(4)])
    assert len(Run(tmp_path).replicates("a/b (1)", one, 2)["curve"]) == 2


@pytest.mark.parametrize("option", ["fresh", "quick"])
def test_fresh_and_quick_runs_ignore_saved_replicates(tmp_path, option):
    Run(tmp_path).replicates("x", lambda seed: {"value": 1}, 2)
    again = Run(tmp_path, **{option: True}).replicates("x", lambda seed: {"value": 2}, 2)
    assert_array_equal(again["value"], [2, 2])


def test_only_gaps_over_three_standard_errors_are_flagged():
    values = [1.0, 2.0, 3.0, 6.0]
    spread = np.hypot(sem(values), 0.5)
    assert compare(values) == {"ours": "3 (1.1)"}
    assert compare(values, 3 - 2.9 * spread, 0.5)["gap / SE"] == "+2.9"
    assert compare(values, 3 + 3.1 * spread, 0.5)["gap / SE"] == "-3.1 !"
