"""What is sent on holds no sample's id or values, and no folder of the user's."""

import json
import re
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import diffnet_jax as dn
from diffnet_jax.cli import main
from diffnet_jax.io.store import format_1
from diffnet_jax.study.records import Input
from tests.cli.conftest import private_settings as private_settings
from tests.io.private_study import COMMAND, write_study
from tests.plot.examples import example

# Written by the first release, from `private_study`. Never write it again.
FORMAT_1 = Path(__file__).parent / "saved" / "network-format-1-with-ids"
AN_ID = re.compile(rb"pat.\d{3}", re.IGNORECASE)


def assert_private(folder):
    files = {path.name: path.read_bytes() for path in folder.iterdir()}
    assert [name for name, content in files.items() if b"clinic" in content] == []
    assert [name for name, content in files.items() if AN_ID.search(content)] == ["network.npz"]
    for name in ("run.json", "report.html"):
        assert b"table.csv" in files[name]
        assert b"Dropped 1 sample with missing values." in files[name]
    restored = dn.io.load(folder)
    named = {id_ for note in (*restored.steps, *restored.warnings) for id_ in note.affected}
    assert {"PAT-001", "PAT-089"} <= named
    assert any("PAT-900" in warning for warning in restored.warnings)


def test_a_new_result(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_study()
    assert main([*COMMAND.split(), "--out", "result"]) == 0
    assert "PAT-001" in capsys.readouterr().out
    assert_private(tmp_path / "result")
    assert "holds each sample" not in Path("result/report.html").read_text()
    assert main([*COMMAND.split(), "--out", "result", "--points", "--force"]) == 0
    assert "holds each sample" in Path("result/report.html").read_text()
    assert_private(tmp_path / "result")


def test_files_that_are_named_after_their_samples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = write_study().iloc[3:60]
    files = [Path("clinic", f"{id_}.quant.sf") for id_ in data.index]
    for file, (_, row) in zip(files, data.drop(columns="group").iterrows(), strict=True):
        counts = {"Name": row.index, "Length": 9, "EffectiveLength": 9, "TPM": 1, "NumReads": row}
        pd.DataFrame(counts).to_csv(file, sep="\t", index=False)
    flags = "--samples clinic/sheet.csv --group group --ignore PAT-005 --out result --edges 3"
    assert main(["fit", *map(str, files), *flags.split(), "--transform", "none"]) == 0
    for name in ("run.json", "report.html"):
        content = Path("result", name).read_bytes()
        assert b"file 57" in content
        assert not AN_ID.search(content)
    assert dn.io.load("result").inputs[0].name == "PAT-003.quant.sf"


def test_a_result_that_the_first_release_saved(tmp_path):
    net = dn.io.load(FORMAT_1)
    record = json.loads((FORMAT_1 / "run.json").read_text(encoding="utf-8"))
    assert list(net.warnings) == record["warnings"]
    assert [[s.code, s.text, list(s.affected)] for s in net.steps] == [
        list(step.values()) for step in record["steps"]
    ]
    assert net.inputs[0].name == "clinic/table.csv"
    page = dn.plot.report(net).encode()
    assert b"clinic" not in page
    assert not AN_ID.search(page)
    assert_private(dn.io.save(net, tmp_path))


@pytest.mark.parametrize(
    "text",
    [
        "Dropped 1,200 samples with no group or value of age: 'PAT-001' and 1,199 more.",
        "Some ids occur in more than one group ('PAT-001') and were taken as different subjects. "
        "For a paired design, name the ids in `subjects=`.",
        "'t.xlsx' has names stored as dates, which were read as shown: 'PAT-001'. Spreadsheets "
        "make such dates of gene names like MARCH1.",
        "Features are named by 'gene'; left out 'PAT-001'. To name them by a later column, use "
        "`ignore=`.",
    ],
)
def test_the_first_releases_other_wordings_lose_their_ids(text):
    (note,) = format_1.notes_of({"steps": [], "warnings": [text]})
    assert "PAT" not in note.shareable()
    assert note.shareable()[:25] == text[:25]


@pytest.mark.parametrize("path", ["/home/ann/t.csv", r"C:\Users\ann\t.csv", "ann's/t.csv"])
def test_the_folders_of_any_system_are_left_out(path):
    step = dn.Note("read", f"{path!r} has samples in rows.")
    page = dn.plot.report(replace(example("found"), inputs=(Input(path, "0"),), steps=(step,)))
    assert not re.search(r"\bann\b", page)
    assert page.count("t.csv") == 2


def test_the_page_does_not_tell_which_values_belong_to_one_sample():
    """Exchange one pair's values between samples of a group: only the points can show it."""
    net = example("correlation")
    pair = list(net.edges.loc[0, ["feature_a", "feature_b"]])
    net = replace(net, edges=net.edges.iloc[:1])
    before, after = net, replace(net, values=net.values.copy())
    after.values.loc[[0, 1], pair] = before.values.loc[[1, 0], pair].to_numpy()

    def data(net, **options):
        text = re.search(r'application/json">(.*)</script>', dn.plot.report(net, **options))[1]
        return json.loads(text, parse_float=lambda number: round(float(number), 9))

    assert data(before) == data(after)
    assert data(before, points=True) != data(after, points=True)
