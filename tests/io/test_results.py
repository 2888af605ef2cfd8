import dataclasses
import errno
import hashlib
import json
import shutil
import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from diffnet_jax.errors import InputError
from diffnet_jax.io.store import atomic, results
from diffnet_jax.io.store.npz_tables import pack, unpack
from diffnet_jax.io.store.results import FILES, load, save
from diffnet_jax.notes import Note
from diffnet_jax.plot import report
from diffnet_jax.study.records import Input
from tests.plot.examples import LABELS, NAMES, SMALL, example, quiet_fit, table

# Written by the first release from the "ebic" example. Never write it again: add a new one.
FORMAT_1 = Path(__file__).parent / "saved" / "network-format-1"


def assert_same(restored, original):
    for field in dataclasses.fields(original):
        ours, theirs = getattr(restored, field.name), getattr(original, field.name)
        if isinstance(theirs, pd.DataFrame):
            pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
        elif isinstance(theirs, np.ndarray):
            np.testing.assert_array_equal(ours, theirs, strict=True)
        else:
            assert ours == theirs, field.name


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def read_csv(path, like):
    """Through text, because pandas' own parser may be off in the last digit."""
    text = pd.read_csv(path, keep_default_na=False, dtype=object)
    return text.astype(like.dtypes[text.columns])


def edit_record(folder, change):
    record = json.loads((folder / "run.json").read_text(encoding="utf-8"))
    change(record)
    (folder / "run.json").write_text(json.dumps(record))


@pytest.fixture
def saved(tmp_path):
    return save(example("found"), tmp_path / "result")


@pytest.mark.parametrize("name", SMALL)
def test_load_restores_every_field(name, tmp_path):
    save(example(name), tmp_path)
    assert set(contents(tmp_path)) == set(FILES)
    assert_same(load(tmp_path), example(name))


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.lists(st.tuples(st.text(), st.floats(), st.integers(-5, 5)), min_size=1), st.text())
def test_any_text_and_number_survives_packing(rows, heading):
    frame = pd.DataFrame(rows).set_axis([heading, "a/b", heading], axis=1)
    pd.testing.assert_frame_equal(unpack(pack({"t": frame}))["t"], frame, check_exact=True)


def test_values_that_json_lacks_survive(tmp_path):
    odd = Note("read", "not UTF-8: \udcff", warning=True)
    net = dataclasses.replace(example("empty"), lam=np.inf, warnings=(odd,))
    save(net, tmp_path)
    json.loads((tmp_path / "run.json").read_bytes(), parse_constant=pytest.fail)
    assert_same(load(tmp_path), net)


def test_the_same_input_and_seed_give_the_same_bytes(saved, tmp_path):
    assert contents(save(quiet_fit(table()), tmp_path / "again")) == contents(saved)


def test_the_tables_hold_the_names_and_exact_numbers(saved):
    net = example("found")
    assert set(net.hubs["feature"]) >= set(NAMES)
    for file, frame in (("edges.csv", net.edges), ("hubs.csv", net.hubs)):
        expected = frame.replace({"=1+1": "'=1+1"})
        pd.testing.assert_frame_equal(read_csv(saved / file, frame), expected, check_exact=True)
    tested = read_csv(saved / "features.csv", net.hubs)["feature"].str.removeprefix("'")
    assert tuple(tested) == net.features


def test_the_record_describes_the_run(saved):
    record = json.loads((saved / "run.json").read_text(encoding="utf-8"))
    assert (record["format_version"], record["options"]["seed"]) == (2, 0)
    assert record["certificate"]["kkt"] <= record["certificate"]["tol"] == 1e-6
    assert {"library": "numpy", "version": np.__version__} in record["versions"]
    assert len(record["inputs"][0]["sha256"]) == 64
    assert record["warnings"] == list(example("found").warnings)


@pytest.mark.parametrize("name", ["found", "four groups", "empty"])
def test_graphml_holds_labels_and_every_change(name, tmp_path):
    net = example(name)
    graph = nx.read_graphml(save(net, tmp_path) / "network.graphml", force_multigraph=True)
    hubs = net.hubs.set_index("feature")
    assert dict(graph.nodes(data="degree")) == hubs["degree"].to_dict()
    assert all(node == data["label"] == data["name"] for node, data in graph.nodes(data=True))
    links = {
        (frozenset((a, b)), data["group"], data["delta"], data["weight"])
        for a, b, data in graph.edges(data=True)
    }
    assert links == {
        (frozenset((row.feature_a, row.feature_b)), row.group, row.delta, abs(row.delta))
        for row in net.edges.itertuples()
        if row.delta
    }
    assert len({key for *_, key in graph.edges(keys=True)}) == len(links)


def test_control_characters_leave_the_graphml_valid(tmp_path):
    net = quiet_fit(table().rename(columns={"NA": "a\x01b"}))
    save(net, tmp_path)
    assert "a\\x01b" in nx.read_graphml(tmp_path / "network.graphml")
    assert "a\x01b" in load(tmp_path).features


def test_a_result_is_replaced_only_with_force_and_other_files_stay(saved):
    (saved / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="force"):
        save(example("empty"), saved)
    assert load(saved).n_edges == example("found").n_edges
    save(example("empty"), saved, force=True)
    assert load(saved).n_edges == 0
    assert (saved / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("name", ["features.csv", "run.json"])
def test_force_spares_a_users_file_that_has_one_of_our_names(name, tmp_path):
    (tmp_path / name).write_text("{}")
    with pytest.raises(InputError, match="no result of this program"):
        save(example("found"), tmp_path, force=True)
    assert contents(tmp_path) == {name: b"{}"}


def test_a_full_disk_leaves_the_earlier_result(saved, monkeypatch):
    def full(network, path):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = contents(saved)
    monkeypatch.setattr(results, "write_graphml", full)
    with pytest.raises(OSError, match="No space"):
        save(example("empty"), saved, force=True)
    assert contents(saved) == before


def test_edited_exports_do_not_affect_load(saved):
    (saved / "edges.csv").write_text("saved again by a spreadsheet")
    (saved / "report.html").unlink()
    assert_same(load(saved), example("found"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda record: record.update(format_version=3), "version 3.*Upgrade"),
        (lambda record: record.update(format_version="1"), "damaged: format_version"),
        (lambda record: record.update(format="other"), "not the record"),
        (lambda record: record.pop("lam"), "damaged: .*missing.*`lam`"),
        (lambda record: record.pop("npz_sha256"), "damaged: 'npz_sha256' is missing"),
        (lambda record: record["options"].update(seed="x"), r"damaged: .*options\.seed"),
        (lambda record: record["options"].update(method="x"), r"damaged: .*options\.method"),
        (lambda record: record.update(groups=[[]]), "damaged: .*groups"),
        (lambda record: record["test"].update(pvalue=0.5), "run.json was changed"),
        (lambda record: record["features"].reverse(), "run.json was changed"),
    ],
)
def test_a_newer_or_altered_record_is_refused(saved, change, message):
    edit_record(saved, change)
    with pytest.raises(InputError, match=message):
        load(saved)


def test_a_record_may_be_laid_out_anew(saved):
    edit_record(saved, lambda record: None)
    assert_same(load(saved), example("found"))


@pytest.mark.parametrize(
    ("change", "parts"),
    [
        (lambda record: record["features"].pop(), "features and diagonal"),
        (lambda record: record["features"].__setitem__(0, "other"), "features and edges"),
        (lambda record: record["groups"].reverse(), "groups and edges"),
        (lambda record: record["groups"][0].update(samples=3), "groups and samples"),
        (lambda record: record.update(test=None), "test and null"),
    ],
)
def test_a_result_whose_parts_disagree_is_refused(tmp_path, change, parts):
    edit_record(shutil.copytree(FORMAT_1, tmp_path / "old"), change)
    with pytest.raises(InputError, match=f"damaged: its {parts} disagree"):
        load(tmp_path / "old")


def test_save_never_replaces_an_input(saved):
    net = dataclasses.replace(example("empty"), inputs=(Input(str(saved / "hubs.csv"), ""),))
    before = contents(saved)
    with pytest.raises(InputError, match="one of the inputs"):
        save(net, saved, force=True)
    assert contents(saved) == before


@pytest.mark.parametrize("renames", range(2 * len(FILES) + 1))
def test_a_result_killed_at_any_step_can_be_replaced(saved, tmp_path, monkeypatch, renames):
    """A copy of the folder between two steps is what a kill at that moment would leave."""
    rename, calls = Path.rename, iter(range(100))

    def copy_if_due():
        if next(calls) == renames:
            shutil.copytree(saved, tmp_path / "killed")

    def watched(source, destination):
        rename(source, destination)
        copy_if_due()

    flush = atomic._flush
    with monkeypatch.context() as patch:
        patch.setattr(Path, "rename", watched)
        patch.setattr(
            atomic, "_flush", lambda f: (flush(f), f.name == "run.json" and copy_if_due())
        )
        save(example("empty"), saved, force=True)
    killed = tmp_path / "killed"
    assert list(killed.glob(".diffnet-partial-*"))
    save(example("found"), killed, force=True)
    assert {path.name for path in killed.iterdir()} == set(FILES)
    assert_same(load(killed), example("found"))


@pytest.mark.parametrize("name", ["run.json", "network.npz"])
def test_a_cut_or_missing_file_is_named_and_can_be_replaced(saved, name):
    (saved / name).write_bytes((saved / name).read_bytes()[:500])
    with pytest.raises(InputError, match=f"damaged: {name}"):
        load(saved)
    save(example("found"), saved, force=True)
    (saved / name).unlink()
    with pytest.raises(InputError, match=name):
        load(saved)


def test_pickled_arrays_are_never_loaded(saved):
    np.savez(saved / "network.npz", null=np.array([{}], dtype=object))
    checksum = hashlib.sha256((saved / "network.npz").read_bytes()).hexdigest()
    edit_record(saved, lambda record: record.update(npz_sha256=checksum))
    with pytest.raises(InputError, match=r"damaged.*allow_pickle=False"):
        load(saved)


def test_a_result_of_format_1_still_opens(tmp_path):
    net = load(shutil.copytree(FORMAT_1, tmp_path / "old"))
    assert [group.label for group in net.groups] == LABELS[:2]
    assert net.features[: len(NAMES)] == tuple(NAMES)
    exported = read_csv(FORMAT_1 / "edges.csv", net.edges).replace({"'=1+1": "=1+1"})
    pd.testing.assert_frame_equal(net.edges[exported.columns], exported, check_exact=True)
    assert (net.lam, net.pvalue, net.reference) == (0.2731272868605954, 0.005, LABELS[0])
    assert (net.certificate.kkt, net.test.statistic) == (9.968337683431837e-07, 0.8300871890104534)
    assert (net.choice.score, net.options.select) == ("extended BIC", "ebic")
    assert (net.null.shape, net.values.shape, len(net.samples)) == ((199,), (300, 8), 300)
    assert net.hubs["degree"].tolist() == [1] * 8
    assert net.to_matrix().loc["1-Mar", "NA"] == 0.9173647031220344
    assert "extended BIC" in report(net)
    assert_same(load(save(net, tmp_path / "new")), net)


def test_a_result_of_format_2_still_opens():
    net = load(FORMAT_1.with_name("network-format-2"))
    assert [(group.label, group.samples) for group in net.groups] == [("a", 27), ("b", 30)]
    assert (net.n_edges, net.options.transform, net.inputs[0].name) == (3, "none", "table.csv")
    assert net.edges.loc[0, "delta"] == pytest.approx(0.4436, abs=1e-4)
    (dropped,) = (note for note in net.steps if note.code == "missing")
    assert dropped.affected == ("PAT-001",)
    assert dropped.shareable() == "Dropped 1 sample with missing values."


def test_saving_and_loading_need_no_heavy_library(tmp_path):
    script = (
        "import sys; from diffnet_jax.io.store.results import load, save;"
        "save(load(sys.argv[1]), sys.argv[2]);"
        "print(sorted({'jax', 'matplotlib', 'networkx'} & set(sys.modules)))"
    )
    command = [sys.executable, "-c", script, FORMAT_1, tmp_path]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "[]\n"
