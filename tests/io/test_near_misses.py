"""Tables that differ a little from a clean one: the same result, or a refusal with the cause."""

import io

import numpy as np
import pandas as pd
import pytest

from diffnet_jax.data import as_dataset
from diffnet_jax.data.labels import find, merge_spellings
from diffnet_jax.errors import InputError
from diffnet_jax.io import read_table
from diffnet_jax.notes import RunLog
from tests.io.tables import (
    FEATURES,
    GROUPS,
    IDS,
    VALUES,
    assert_clean,
    frame,
    genes_in_rows,
    read,
    sheet,
    write,
)


@pytest.fixture(params=["file", "DataFrame"])
def load(request, tmp_path):
    if request.param == "file":
        return lambda table, **options: read(tmp_path, table, **options)
    return lambda table, **options: as_dataset(table, "group", **options)


@pytest.mark.parametrize("dtype", [bool, "boolean"])
def test_true_and_false_are_no_measurements(load, dtype):
    dataset = load(frame().assign(smoker=pd.Series([True, True, False, False] * 2, dtype=dtype)))
    assert list(dataset.features) == FEATURES
    assert any("'smoker'" in note for note in dataset.notes)


def test_true_and_false_are_features_if_named_or_alone():
    present = frame().assign(seen=VALUES[:, 0] > 0, heard=VALUES[:, 1] > 0)
    assert as_dataset(present, "group", known_features="seen").features[-1] == "seen"
    assert as_dataset(present.drop(columns=FEATURES), "group").matrix.shape == (8, 2)


@pytest.mark.parametrize("name", ["Age (years)", "age_in_weeks", "Batch no", "Sample #", "animal"])
def test_a_fact_about_samples_with_a_unit_or_a_number_sign(load, name):
    table = frame().assign(**{name: [5, 3, 8, 1, 9, 2, 7, 4]})
    with pytest.raises(InputError, match="may describe the samples"):
        load(table)
    assert list(load(table, ignore=[name]).features) == FEATURES


def test_the_gene_max_is_no_summary_when_other_features_are_chosen(load):
    dataset = load(frame().rename(columns={"NA": "MAX"}), features=["TP53"])
    np.testing.assert_array_equal(dataset.matrix, VALUES)


@pytest.mark.parametrize("name", ["TP53", "age"])
def test_a_feature_of_a_long_table_can_be_ignored(load, name):
    long = frame().rename(columns={"TP53": name}).melt(["sample", "group"])
    np.testing.assert_array_equal(load(long, ignore=[name]).matrix, VALUES[:, 1:])


def test_a_sample_can_be_ignored_wherever_the_ids_stand(load):
    table = frame().assign(site="Oslo")[["site", "group", *FEATURES, "sample"]]
    np.testing.assert_array_equal(load(table, ignore=["s1"]).matrix, VALUES[1:])


@pytest.mark.parametrize("headings", [{"group": "Group"}, {"sample": "ID"}, {"sample": "Sample"}])
@pytest.mark.parametrize("respelled", [0, 1])
def test_files_may_head_one_column_differently(tmp_path, headings, respelled):
    halves = [frame()[:4], frame()[4:]]
    halves[respelled] = halves[respelled].rename(columns=headings)
    paths = [write(tmp_path, h.to_csv(index=False), f"{k}.csv") for k, h in enumerate(halves)]
    assert_clean(read_table(paths, groups="group"))


def test_a_sheet_may_have_its_labels_first(tmp_path):
    assert_clean(
        read(tmp_path, genes_in_rows().to_csv(), sheet()[["group", "sample"]], groups=None)
    )


def test_a_sheet_that_contradicts_the_table_under_another_spelling(tmp_path):
    with pytest.raises(InputError, match="Correct one"):
        read(tmp_path, frame(), pd.DataFrame({"sample": IDS, "Group": GROUPS[::-1]}))


@pytest.mark.parametrize("sample", ["s1", "s8"])
def test_a_listed_sample_that_is_mostly_text_is_not_taken_for_a_description(tmp_path, sample):
    table = genes_in_rows().assign(**{sample: ["ND"] * 5 + [3.5]})
    with pytest.raises(InputError, match="'ND'"):
        read(tmp_path, table.to_csv(), sheet())


def test_labels_that_pandas_wrote_with_a_point():
    labels = merge_spellings(
        pd.Series(["0", "0", "0.0", "1", "1", "1.0", "1.05"]), "group", RunLog()
    )
    assert list(labels) == ["0", "0", "0", "1", "1", "1", "1.05"]
    assert find("1", ["0.0", "1.0"], "reference") == "1.0"


def test_no_id_is_shared_through_a_summary_or_a_heading(tmp_path):
    table = genes_in_rows().assign(**{"Smith mean": VALUES.mean(axis=0)})
    samples = "Jones,normal\n" + sheet().to_csv(index=False, header=False)
    notes = read(tmp_path, table.to_csv(), samples, groups=None).notes
    for name in ("Smith", "Jones"):
        assert any(name in note for note in notes)
        assert not any(name in note.shareable() for note in notes)


def test_a_number_may_name_a_column(tmp_path):
    table = frame().rename(columns={"group": 1, "TP53": 53})
    assert list(read(tmp_path, table, groups=1, ignore=53).features) == FEATURES[1:]


def test_what_is_no_path_or_no_encoding_is_refused(tmp_path):
    path = write(tmp_path, frame().to_csv())
    for table, samples in ((frame(), None), (io.StringIO("a,b"), None), (path, sheet())):
        with pytest.raises(InputError, match="takes paths"):
            read_table(table, samples=samples)
    with pytest.raises(InputError, match="no encoding 'hex'"):
        read_table(path, encoding="hex")
