"""Which steps for values act on published tables."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from tests.study.helpers import prepared

STEPS = {"recovered", "thinned", "composition", "floors", "ties", "latent", "too-tied"}


def steps(data, groups="group", **options):
    return STEPS & {note.code for note in prepared(data, groups, **options)[1].steps}


@pytest.mark.parametrize("name", ["aml_gse13159", "vehicle", "tcga_brca"])
def test_measurements_are_left_alone(shared, name):
    data = pd.read_csv(shared(f"data/{name}.csv.gz"))
    if "source" in data:
        data = data[data.pop("source") == "G450_microarray"]
    for pair in combinations(data["group"].unique(), 2):
        assert not steps(data, compare=pair)


def test_items_are_not_thinned(shared):
    data = pd.read_csv(shared("data/bfi.csv.gz"))
    items = data.filter(regex=r"^[ACENO]\d$")
    assert steps(items, data["gender"].to_numpy(), missing="impute") == {"latent"}


def test_normalised_reads_are_recovered(shared):
    assert steps(pd.read_csv(shared("data/darmanis.csv.gz"))) == {"recovered", "thinned"}


def test_probes_at_their_arrays_minimum_in_one_group_are_not_compared(shared):
    data = pd.read_csv(shared("data/golub.csv.gz"))
    values = data.select_dtypes("number")
    above = values.gt(values.min(axis=1), axis=0).groupby(data["group"]).sum().min()
    assert (above < 2).any()
    assert np.all(above[list(prepared(data)[0].features)] >= 2)
