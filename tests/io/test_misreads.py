"""Inputs in which a wrong guess would change the values or their labels without a word."""

import datetime
import gzip
import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from diffnet_jax.errors import InputError
from diffnet_jax.io import read_table
from diffnet_jax.io.read import file
from tests.io.tables import (
    FEATURES,
    GROUPS,
    IDS,
    VALUES,
    assert_clean,
    frame,
    genes_in_rows,
    read,
    said,
    sheet,
    write,
)

GENES = genes_in_rows().to_csv()
PARTNERS = dict(zip(IDS, IDS[1:] + IDS[:1], strict=True))
NUMBERS = [str(i) for i in range(1, 9)]
CLS = f"8 2 1\n# normal tumour\n{' '.join(GROUPS)}\n"


def with_partners(ids):
    samples = sheet().rename(columns={"sample": ids})
    samples.insert(0, "matched_to", samples[ids].map(PARTNERS))
    return samples


@pytest.mark.parametrize("ids", ["sample_id", "Sample Name", "id", "patient"])
def test_a_heading_settles_which_column_joins_a_sheet(tmp_path, ids):
    assert_clean(read(tmp_path, GENES, with_partners(ids)))


def test_the_ids_join_even_where_the_partners_meet_more_samples(tmp_path):
    samples = with_partners("sample_id").replace({"sample_id": {"s8": "s99"}})
    assert list(read(tmp_path, GENES, samples).groups) == GROUPS[:-1]


def test_two_joins_that_no_heading_settles_need_the_option(tmp_path):
    with pytest.raises(InputError, match=r"'matched_to' and 'tube'.*`join_on=`"):
        read(tmp_path, GENES, with_partners("tube"))
    assert_clean(read(tmp_path, GENES, with_partners("tube"), join_on="tube"))
    with pytest.raises(InputError, match="Did you mean 'tube'"):
        read(tmp_path, GENES, with_partners("tube"), join_on="tubes")


def test_partners_in_the_table_do_not_join_it(tmp_path):
    table = frame().drop(columns="group")
    table.insert(0, "matched_to", table["sample"].map(PARTNERS))
    assert list(read(tmp_path, table, sheet()).groups) == GROUPS
    with pytest.raises(InputError, match="'matched_to' and 'tube'"):
        read(tmp_path, table.rename(columns={"sample": "tube"}), sheet())


def test_a_run_order_does_not_join_numbered_samples(tmp_path):
    genes = genes_in_rows().set_axis(NUMBERS, axis=1).to_csv()
    samples = pd.DataFrame({"run_order": [3, 8, 2, 5, 1, 7, 4, 6], "id": NUMBERS, "group": GROUPS})
    assert_clean(read(tmp_path, genes, samples), NUMBERS)
    for other in (samples.assign(id=IDS), samples.drop(columns="id")):
        with pytest.raises(InputError, match="`join_on='run_order'`"):
            read(tmp_path, genes, other)
    with pytest.raises(InputError, match="'patient' and 'array'"):
        read(tmp_path, genes, samples.set_axis(["patient", "array", "group"], axis=1))


@pytest.mark.parametrize("at", [0, 2, 4])
@pytest.mark.parametrize("name", ["gene_length", "Length (bp)", "Entrez", "Avg", "Mean", "SD"])
def test_a_fact_about_genes_is_no_sample(tmp_path, name, at):
    paths = []
    for k, label in enumerate(GROUPS[:2]):
        genes = genes_in_rows().iloc[:, k::2]
        genes.insert(at, name, [2512, 7088, 905, 3721, 5306, 815])
        paths.append(write(tmp_path, genes.to_csv(), f"{label}.csv"))
    table = read_table(paths)
    np.testing.assert_array_equal(table.values.loc[IDS], VALUES)
    assert len(table) == 8 and said(table, f"about them: {name!r}")


def test_a_heading_that_was_left_out_may_name_a_sample_and_is_not_shared(tmp_path):
    genes = genes_in_rows().assign(**{"s1 call": "present"})
    table = read(tmp_path, genes.to_csv(), sheet())
    assert said(table, "'s1 call'")
    assert not any("s1" in note.shareable() for note in table.notes)


def test_a_sample_that_the_sheet_lists_stays_whatever_its_name(tmp_path):
    table = read(tmp_path, GENES.replace("s8", "SD"), sheet().replace("s8", "SD"))
    assert_clean(table, [*IDS[:-1], "SD"])


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(
    ("name", "how"),
    [("Mean", "mean"), ("Average", "median"), ("SD", "std"), ("Total", "sum"), ("mean {}", "mean")],
)
def test_a_summary_of_each_group_is_no_sample(tmp_path, name, how, turned):
    rows = []
    for label, part in frame().groupby("group"):
        summary = part[FEATURES].agg([how]).round(1)
        rows += [part, summary.assign(sample=name.format(label), group=label)]
    table = pd.concat(rows)
    table = read(tmp_path, table.T.to_csv(header=False) if turned else table)
    np.testing.assert_array_equal(table.values.loc[IDS], VALUES)
    assert len(table) == 8 and said(table, repr(name.format("normal")))


def test_a_group_called_average_and_a_sample_called_max_stay(tmp_path):
    table = read(tmp_path, frame().replace({"normal": "Average", "s3": "Max"}))
    np.testing.assert_array_equal(table.values, VALUES)


@pytest.mark.parametrize("name", ["---", "N/A", "-", "null"])
def test_probes_of_no_gene_are_not_averaged(tmp_path, name):
    genes = pd.concat([genes_in_rows(), genes_in_rows()[:2].set_axis([name] * 2)])
    table = read(tmp_path, genes.to_csv(), sheet())
    assert_clean(table)
    assert said(table, "2 features with no name")


COUNTS = frame().assign(**dict(zip(FEATURES, np.abs(VALUES).astype(int).T, strict=True)))


@pytest.mark.parametrize("counts", [COUNTS, COUNTS.sort_values("TP53")], ids=["plain", "sorted"])
def test_the_first_gene_of_counts_is_no_id(tmp_path, counts):
    assert list(read(tmp_path, counts, ignore=["NA"]).features) == ["TP53", *FEATURES[2:]]


def test_rising_counts_without_other_ids_are_asked_about(tmp_path):
    counts = COUNTS.sort_values("TP53").drop(columns="sample")
    with pytest.raises(InputError, match="`known_features='TP53'`"):
        read(tmp_path, counts)
    assert list(read(tmp_path, counts, known_features=["TP53"]).features) == FEATURES


@pytest.mark.parametrize(
    ("names", "cause"),
    [(["Tp53", "Myc"], "'MYC' where 'b.csv' has 'Myc'"), (["E1", "E2"], "`orientation=")],
)
def test_files_that_share_only_their_samples_are_not_transposed(tmp_path, names, cause):
    table = pd.DataFrame(VALUES[:, :2], [f"rep{i}" for i in range(8)], ["TP53", "MYC"])
    paths = [
        write(tmp_path, part.to_csv(), name)
        for part, name in ((table, "a.csv"), (table.set_axis(names, axis=1), "b.csv"))
    ]
    with pytest.raises(InputError, match=cause):
        read_table(paths)


def test_facts_about_samples_are_no_genes(tmp_path):
    facts = {"age": [61, 40, 55, 72] * 2, "Batch": [1, 2] * 4, "mouse_id": [9, 3, 7, 1, 8, 2, 6, 4]}
    table = frame().assign(**facts, Total=VALUES.sum(axis=1).round(2))
    with pytest.raises(InputError, match=r"`ignore=\['age', 'Batch'\]`.*`known_features="):
        read(tmp_path, table)
    found = read(tmp_path, table, ignore=["age"], covariates=["batch"])
    assert_clean(found)
    assert said(found, "'mouse_id'") and said(found, "'Total'")
    with pytest.raises(InputError, match="`ignore='Total'`"):
        read(tmp_path, table, ignore=["batch"], known_features=["age"])
    kept = read(tmp_path, table, ignore=["batch", "Total"], known_features=["age"])
    assert list(kept.features) == [*FEATURES, "age"]
    assert_clean(read(tmp_path, table, features=FEATURES))


def test_a_clinical_file_of_cbioportal(tmp_path):
    about = "#Sample Identifier\tGroup\n#The sample\tIts group\n#STRING\tSTRING\n#1\t1\n"
    clinical = sheet().set_axis(["SAMPLE_ID", "GROUP"], axis=1)
    assert_clean(read(tmp_path, GENES, about + clinical.to_csv(sep="\t", index=False)))
    one_known = clinical.replace("tumour", "[Not Available]").to_csv(sep="\t", index=False)
    assert list(read(tmp_path, GENES, about + one_known).groups) == ["normal", None] * 4


def test_a_header_and_labels_that_start_like_comments(tmp_path):
    header, body = GENES.split("\n", 1)
    assert_clean(read(tmp_path, f"#{header}\n#CLASS,{','.join(GROUPS)}\n{body}", groups="#CLASS"))


def test_a_gct_file_marks_an_unknown_label_with_a_number(tmp_path):
    header, *rows = genes_in_rows().to_csv(sep="\t").splitlines()
    labels = "\t".join(["group", "-666", *GROUPS[1:]])
    table = read(tmp_path, "\n".join(["#1.3", "6\t8\t0\t1", header, labels, *rows]))
    assert list(table.groups) == [None, *GROUPS[1:]]


def test_counts_without_a_header_do_not_lose_their_first_gene(tmp_path):
    counts = genes_in_rows().abs().astype(int)
    for first in ("TP53", "gene_a", "Bid"):
        with pytest.raises(InputError, match="no header"):
            read(tmp_path, counts.rename({"TP53": first}).to_csv(header=False), CLS, groups=None)
    numbered = counts.set_axis(range(907, 899, -1), axis=1).to_csv()
    assert read(tmp_path, numbered, CLS, groups=None).values.shape == (8, 6)


def series_matrix(keys, title="a"):
    facts = [f'"{key}: {label}"' for key, label in zip(keys, GROUPS, strict=True)]
    lines = [
        '!Series_title\t"x"',
        "\t".join(["!Sample_title", *[f'"{title}"'] * 8]),
        "\t".join(["!Sample_characteristics_ch1", *facts]),
        "!series_matrix_table_begin",
    ]
    return "\n".join(lines) + "\n" + GENES.replace(",", "\t") + "!series_matrix_table_end\n"


def test_a_series_matrix_as_submitters_write_it(tmp_path):
    assert_clean(read(tmp_path, series_matrix(["Group"] * 3 + ["group"] * 5)))
    assert_clean(read(tmp_path, series_matrix(["group"] * 8, "two\rlines")))


def test_the_labels_of_a_cls_file_find_their_classes_in_any_case(tmp_path):
    labels = f"8 2 1\n# TUMOUR NORMAL\n{' '.join(GROUPS)}\n"
    assert list(read(tmp_path, GENES, labels, groups=None).groups) == list(map(str.upper, GROUPS))
    with pytest.raises(InputError, match="ambiguous"):
        read(tmp_path, GENES, "8 2 1\n# tumour normal\n" + "N T " * 4, groups=None)


def test_the_row_in_which_pandas_names_the_index_is_no_feature(tmp_path):
    header = pd.MultiIndex.from_arrays([IDS, GROUPS], names=["sample", "group"])
    genes = genes_in_rows().set_axis(header, axis=1).rename_axis("marker")
    assert_clean(read(tmp_path, genes.to_csv()))


def test_a_correlation_matrix_for_each_group_is_refused(tmp_path):
    paths = [
        write(tmp_path, part[FEATURES].corr().round(3).to_csv(), f"{label}.csv")
        for label, part in frame().groupby("group")
    ]
    with pytest.raises(InputError, match="dtrace_from_cov"):
        read_table(paths)
    with pytest.raises(InputError, match=r"symmetric.*dtrace_from_cov"):
        read_table(paths, orientation="samples")


def test_the_units_of_an_unknown_tool_are_no_samples(tmp_path):
    genes = genes_in_rows().iloc[:, :3].set_axis(["Coverage", "FPKM", "TPM"], axis=1)
    with pytest.raises(InputError, match="units of one sample"):
        read(tmp_path, genes.to_csv(), groups=None)


@pytest.mark.parametrize("title", ["m/z", "peak"])
@pytest.mark.parametrize("with_sheet", [False, True])
def test_features_named_by_their_mass(tmp_path, title, with_sheet):
    masses = [f"{128.0548 + 14 * j:.4f}" for j in range(6)]
    genes = genes_in_rows().set_axis(masses).rename_axis(title).to_csv()
    table = read(
        tmp_path, genes, sheet() if with_sheet else None, groups=None, orientation="features"
    )
    np.testing.assert_array_equal(table.values, VALUES)
    assert list(table.features) == masses


def parquet(folder, table):
    pq.write_table(table, folder / "table.parquet")
    return read_table(folder / "table.parquet", groups="group")


def test_parquet_keeps_a_range_of_ids_and_reads_binary_labels(tmp_path):
    table = frame().drop(columns="sample").set_axis(pd.RangeIndex(101, 109))
    table["group"] = [label.encode() for label in GROUPS]
    assert_clean(parquet(tmp_path, pa.Table.from_pandas(table)), map(str, range(101, 109)))


def test_parquet_whose_pandas_index_was_dropped_or_cut(tmp_path):
    whole = pa.Table.from_pandas(frame().set_index("sample"))
    assert_clean(parquet(tmp_path, whole.select(["group", *FEATURES])), range(8))
    longer = pd.concat([frame(), frame()], ignore_index=True).rename_axis("row")
    assert_clean(parquet(tmp_path, pa.Table.from_pandas(longer).slice(8)))


def workbook(folder, change, table=None, replacing=None):
    """`replacing` edits the worksheet's XML, since openpyxl cannot store a formula's result."""
    book, saved = openpyxl.Workbook(), io.BytesIO()
    table = frame() if table is None else table
    for row in [list(table), *table.to_numpy().tolist()]:
        book.active.append(row)
    change(book.active)
    book.save(saved)
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(folder / "book.xlsx", "w") as new:
        for name in old.namelist():
            content = old.read(name)
            if replacing and name.endswith("sheet1.xml"):
                content, found = replacing(content)
                assert found
            new.writestr(name, content)
    return folder / "book.xlsx"


def test_a_formula_gives_its_result_or_is_refused(tmp_path):
    def formulas(cells):
        cells["C2"], cells["C3"] = "=D2*2", '=IF(D3>0,"","")'

    def results(xml):
        number = b'<c r="C2"><f>D2*2</f><v>2.5</v></c>'
        empty = b'<c r="C3" t="str"><f>IF(D3&gt;0,"","")</f><v></v></c>'
        return re.subn(rb'<c r="C([23])".*?</c>', lambda m: number if m[1] == b"2" else empty, xml)

    table = read_table(workbook(tmp_path, formulas, replacing=results), groups="group")
    np.testing.assert_array_equal(table.values["TP53"], [2.5, np.nan, *VALUES[2:, 0]])
    with pytest.raises(InputError, match="cell C2, has a formula"):
        read_table(workbook(tmp_path, formulas), groups="group")
    table = read_table(workbook(tmp_path, formulas), groups="group", ignore=["TP53"])
    assert list(table.features) == FEATURES[1:]


def test_merged_labels_hidden_rows_and_far_formats(tmp_path):
    def change(cells):
        cells.merge_cells("B2:B5")
        cells.merge_cells("B6:B9")
        cells.row_dimensions[4].hidden = True
        cells["XFD3"].number_format = cells["A50000"].number_format = "0.00"

    table = read_table(workbook(tmp_path, change, frame().sort_values("group")), groups="group")
    np.testing.assert_array_equal(table.values.loc[IDS], VALUES)
    assert list(table.groups[IDS]) == GROUPS
    assert ["hidden rows" in warning for warning in table.warnings] == [True]


@pytest.mark.parametrize(("form", "shown"), [("mmm-yy", "Sep-02"), ("yyyy-mm-dd", "2002-09-01")])
def test_a_gene_that_became_a_date_is_reported(tmp_path, form, shown):
    def change(cells):
        cells["C1"].value, cells["C1"].number_format = datetime.datetime(2002, 9, 1), form

    table = read_table(workbook(tmp_path, change), groups="group")
    assert table.features[0] == shown
    assert [shown in warning for warning in table.warnings] == [True]


@pytest.mark.parametrize("line", [b"a,1,2\n", b"\n", b"\r"])
def test_too_many_lines_are_refused_before_they_are_split(tmp_path, monkeypatch, line):
    monkeypatch.setattr(file, "UnicodeDammit", None)
    path = write(tmp_path, gzip.compress(line * 1_000_000, 1) * 21)
    with pytest.raises(InputError, match="limit of 20,000,000"):
        read_table(path, groups="group")
