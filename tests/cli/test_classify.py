import re

import numpy as np
import pandas as pd
import pytest

from diffnet_jax.cli import main
from diffnet_jax.io.store.model import load_model
from tests.io.test_model import VERSION_1
from tests.qda.cases import planted


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    data, labels, _ = planted()
    labels[0] = "Normal"
    data.assign(kind=labels).to_csv("old.csv")
    return tmp_path


def run(line):
    return main(["classify", *line.split()])


def test_train_then_predict_by_name(folder, capsys):
    assert run("train old.csv --group kind --lam-linear 0.2 --out model.npz") == 0
    printed = capsys.readouterr().out
    claimed = float(re.search(r"Cross-validated error: ([\d.]+)% of 200", printed)[1])
    assert re.search(r"gene 3 +gene 4 +tumour", printed)

    new, truth, _ = planted(500, seed=1)
    new.iloc[:, ::-1].assign(kind=truth, other=1.0).to_csv("new.csv")
    assert run("predict model.npz new.csv --group kind --out classes.csv") == 0
    result = pd.read_csv("classes.csv")
    assert list(result) == ["sample", "predicted", "probability_normal", "probability_tumour"]
    assert result["sample"].tolist() == new.index.tolist()
    np.testing.assert_allclose(result.iloc[:, 2:], load_model("model.npz").predict_proba(new))
    wrong = (result["predicted"] != truth).sum()
    assert f"Wrong: {wrong} of 1000" in capsys.readouterr().out
    assert wrong / 10 == pytest.approx(claimed, abs=7.5)  # three standard errors


def test_features_in_rows_and_no_labels(folder):
    new = planted(4, seed=1)[0]
    new.T.to_csv("genes.csv")
    assert main(["classify", "predict", str(VERSION_1), "genes.csv", "--out", "classes.csv"]) == 0
    expected = load_model(VERSION_1).predict(new)
    assert pd.read_csv("classes.csv")["predicted"].tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("train old.csv --group kind --out saved.npz", "--force"),
        ("train old.csv --group kind --out old.csv --force", "one of the inputs"),
        ("train old.csv --group kind --out ~/old.csv --force", "one of the inputs"),
        ("train short.csv --samples old.csv --out old.csv --force", "one of the inputs"),
        ("predict saved.npz old.csv --out saved.npz --force", "one of the inputs"),
        ("predict saved.npz old.csv --out old.csv --force", "one of the inputs"),
        ("train old.csv --group kind --folds 1 --out new", "--folds"),
        ("train old.csv --group kind --reference x --out new", "'normal' and 'tumour'"),
        ("train short.csv --orientation samples --out new", "--group"),
        ("predict saved.npz short.csv --out new", "'gene 3'"),
        ("predict old.csv short.csv --out new", "not a diffnet-jax model"),
        ("predict absent.npz old.csv --out new", "does not exist"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(folder, capsys, line, message):
    (folder / "saved.npz").write_bytes(VERSION_1.read_bytes())
    planted()[0].drop(columns="gene 3").to_csv("short.csv")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert run(line) == 2
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_the_remedy_for_several_platforms_works(folder, capsys):
    data, labels, _ = planted(50)
    once = data.assign(kind=labels).rename_axis("patient")
    pd.concat([once.assign(platform=name) for name in ("array", "seq")]).to_csv("both.csv")
    line = "train both.csv --group kind --lam-linear 0.2 --lam-quadratic 0.3 --out model.npz"
    assert run(line) == 2
    assert "--source" in capsys.readouterr().err
    assert run(f"{line} --source platform") == 0
    assert "not adjusted for" in capsys.readouterr().out
    assert run("predict model.npz both.csv --source platform --out classes.csv") == 0
    result = pd.read_csv("classes.csv")
    assert result["sample"].tolist() == 2 * data.index.tolist()
    assert result["source"].tolist() == 100 * ["array"] + 100 * ["seq"]


def test_one_new_sample(folder):
    new = planted(1, seed=1)[0][1:]
    new.to_csv("one.csv")
    assert main(["classify", "predict", str(VERSION_1), "one.csv", "--out", "classes.csv"]) == 0
    expected = ["s1", load_model(VERSION_1).predict(new)[0]]
    assert pd.read_csv("classes.csv").iloc[0].tolist()[:2] == expected
