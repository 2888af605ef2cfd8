import jax
import pytest

import diffnet_jax as dn
from bench.device import __main__ as device
from bench.device import work


@pytest.mark.long
def test_it_passes_and_names_each_answer_that_is_a_little_wrong(capsys, monkeypatch):
    assert device.main(["--quick"]) == 0
    assert "All are right" in capsys.readouterr().out

    solve_path, gradient, fit = dn.solve_path, work.gradient, work.fit

    def steeper(*arguments):
        (by_data, by_lam), solution = gradient(*arguments)
        return (by_data * 1.02, by_lam), solution

    def on_rounded_data(problem, lams):
        return solve_path(jax.tree.map(to_bfloat16, problem), lams)

    def to_bfloat16(x):
        return x.astype("bfloat16").astype(x.dtype)

    monkeypatch.setattr(dn, "solve_path", on_rounded_data)
    monkeypatch.setattr(work, "gradient", steeper)
    monkeypatch.setattr(work, "fit", lambda x1, x2, dtype=None: fit(x2, x1, dtype))
    assert device.main(["--quick"]) == 1
    wrong = capsys.readouterr().out.partition("Wrong: ")[2].rstrip(".\n").split("; ")
    names = ["solve_path", "gradient by the data", "fit"]
    expected = [f"{name} in {dtype}" for dtype in ("float32", "float64") for name in names]
    assert wrong == [*expected, "fit, 100 x 12"]
