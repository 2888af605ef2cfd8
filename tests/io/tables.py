"""One small study, to be written in many forms."""

import numpy as np
import pandas as pd

from diffnet_jax.io import read_table

FEATURES = ["TP53", "NA", "1-Mar", "007", "<b>x</b>", "=1+1"]
IDS = [f"s{i}" for i in range(1, 9)]
GROUPS = ["normal", "tumour"] * 4
VALUES = np.random.default_rng(0).normal(0, 900, (len(IDS), len(FEATURES))).round(2)


def frame():
    table = pd.DataFrame(VALUES, columns=FEATURES)
    table.insert(0, "group", GROUPS)
    table.insert(0, "sample", IDS)
    return table


def genes_in_rows():
    return pd.DataFrame(VALUES.T, index=pd.Index(FEATURES, name="gene"), columns=IDS)


def sheet():
    """In reverse order, so that a join by position gives wrong labels."""
    return frame()[["sample", "group"]][::-1]


def write(folder, content, name="table.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(folder, table, samples=None, *, groups="group", **options):
    """Write DataFrames without their index; text as it is."""

    def save(content, name):
        text = content if isinstance(content, str) else content.to_csv(index=False)
        return write(folder, text, name)

    samples = None if samples is None else save(samples, "sheet.csv")
    return read_table(save(table, "table.csv"), groups=groups, samples=samples, **options)


def assert_clean(table, ids=IDS):
    np.testing.assert_array_equal(table.values.to_numpy(), VALUES)
    assert list(table.values.columns) == FEATURES
    assert list(table.groups) == GROUPS
    assert list(table.values.index) == list(ids)


def said(table, words):
    return any(words in note for note in table.notes)
