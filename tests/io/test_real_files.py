"""Files as their makers published them, against pandas told exactly how to read each."""

import numpy as np
import pandas as pd
import pytest

from diffnet_jax.io import read_table

LEUKEMIA = {"ALL": 24, "AML": 24}
FILES = {
    "Leukemia_hgu95av2.gct": ("Leukemia.cls", None, LEUKEMIA, {"sep": "\t", "skiprows": 2}),
    "Leukemia_symbols.txt": ("Leukemia.cls", None, LEUKEMIA, {"sep": "\t"}),
    "TCGA_BRCA_Exp.txt": (
        "TCGA_BRCA_group.txt",
        None,
        {"Luminal A": 231, "Basal-like": 95},
        {"sep": " "},
    ),
    "sc_celseq2.count.csv": (
        "sc_celseq2.metadata.csv",
        "cell_line",
        {"H1975": 114, "H2228": 81, "HCC827": 79},
        {},
    ),
    "pydeseq2_counts.csv": ("pydeseq2_metadata.csv", "condition", {"A": 50, "B": 50}, {}),
    "GSE51280_series_matrix.txt.gz": (
        None,
        "clinicalbenefit",
        {"0": 12, "1": 12},
        {"sep": "\t", "comment": "!"},
    ),
}


def assert_same(table, expected):
    np.testing.assert_allclose(table.values, expected, rtol=1e-12)
    assert list(table.values.index) == list(expected.index)
    assert list(table.values.columns) == list(map(str, expected.columns))


@pytest.mark.parametrize("name", FILES)
def test_published_files_need_no_options(shared, name):
    sheet, groups, sizes, how = FILES[name]
    path = shared(f"data/raw/{name}")
    table = read_table(path, groups=groups, samples=sheet and shared(f"data/raw/{sheet}"))
    expected = pd.read_csv(path, index_col=0, **how).select_dtypes("number")
    assert_same(table, expected if name.startswith("TCGA") else expected.T)
    assert table.groups.value_counts().to_dict() == sizes


def test_counts_without_labels(shared):
    path = shared("data/raw/pbmc_raw.txt")
    assert_same(read_table(path, orientation="features"), pd.read_csv(path, sep="\t").T)
