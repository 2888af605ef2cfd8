import numpy as np
import pytest

from diffnet_jax.resampling import Cohort, Design, duration
from diffnet_jax.study import progress
from diffnet_jax.study.fit import fit
from tests.study.helpers import table


@pytest.mark.parametrize(
    ("seconds_a_step", "said"),
    [(0.1, ""), (3, "Work will take up to about 10 minutes.\n")],
)
def test_a_slow_pace_is_announced_once_even_in_a_pipe(seconds_a_step, said, monkeypatch, capsys):
    now = [0]
    monkeypatch.setattr(progress, "monotonic", lambda: now[0])
    with progress.bar("Work", None) as update:
        for done in range(0, 201, 5):
            now[0] = 1000 + seconds_a_step * done  # The first 1,000 seconds are compilation.
            update(done, 200)
    assert capsys.readouterr() == ("", said)


@pytest.mark.parametrize("method", ["precision", "correlation"])
def test_fit_announces_long_shuffles_unless_told_to_be_silent(method, monkeypatch, capsys):
    monkeypatch.setattr(duration, "_BRIEF", 0)
    monkeypatch.setattr(duration, "_operations_per_second", lambda: 1e3)
    fit(table(), "group", method=method, progress=False)
    assert capsys.readouterr() == ("", "")
    fit(table(), "group", method=method)
    out, err = capsys.readouterr()
    assert not out and err.count("will take up to about") == 1


def test_wide_kendall_shuffles_are_known_to_be_long_without_making_one():
    x, design = np.random.default_rng(0).normal(size=(20, 5000)), Design.of_sizes([10, 10])
    assert duration.shuffle_seconds(Cohort.of(x, design, transform="kendall"), 199, None) > 0
    assert duration.shuffle_seconds(Cohort.of(x, design), 199, None) == 0
