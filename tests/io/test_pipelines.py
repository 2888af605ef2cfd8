"""What pipelines write: long tables, 10x folders, and one file for each sample."""

import gzip

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

from diffnet_jax.errors import InputError
from diffnet_jax.io import read_table
from tests.io.tables import FEATURES, GROUPS, IDS, VALUES, assert_clean, frame, read, sheet, write

COUNTS = np.abs(VALUES).astype(int) * (VALUES > -300)
LONG = frame().melt(["sample", "group"], var_name="gene")


@pytest.mark.parametrize(
    "long",
    [
        LONG,
        pd.concat([LONG, pd.DataFrame({"sample": ["Total"], "value": [9.5]})]),
        LONG[["gene", "value", "group", "sample"]],
        LONG.assign(age=LONG["sample"].str[1:], length=LONG["gene"].str.len()),
        LONG.rename(columns={"gene": "variable", "sample": "tube", "value": "level"}),
    ],
    ids=["plain", "total", "genes first", "other numbers", "other headings"],
)
def test_a_long_table_is_pivoted(tmp_path, long):
    assert_clean(read(tmp_path, long))


def test_a_long_table_of_numbered_genes_or_samples_or_another_heading(tmp_path):
    entrez = dict(zip(FEATURES, [7157, 672, 1956, 4609, 3845, 5728], strict=True))
    for long in (
        LONG.assign(gene=LONG["gene"].map(entrez)),
        LONG.assign(sample=LONG["sample"].str[1:]).rename(columns={"sample": "mouse"}),
        LONG.rename(columns={"gene": "cytokine"}).replace("007", "IL7"),
    ):
        table = read(tmp_path, long)
        np.testing.assert_array_equal(table.values, VALUES)
        assert list(table.groups) == GROUPS


def test_a_long_table_with_a_sheet_or_for_each_group(tmp_path):
    assert_clean(read(tmp_path, LONG.drop(columns="group"), sheet()))
    paths = [
        write(tmp_path, part[["gene", "sample", "value"]].to_csv(index=False), f"{label}.csv")
        for label, part in LONG.groupby("group")
    ]
    np.testing.assert_array_equal(read_table(paths).values.loc[IDS], VALUES)


def test_a_row_that_a_long_table_lacks_is_a_missing_value(tmp_path):
    expected = VALUES.copy()
    expected[7, 5] = np.nan
    np.testing.assert_array_equal(read(tmp_path, LONG[:-1]).values, expected)


def test_a_long_table_that_is_ambiguous(tmp_path):
    two = LONG.assign(tpm=LONG["value"] ** 2)
    for options in ({}, {"subjects": "sample"}):
        with pytest.raises(InputError, match="'value' and 'tpm' holds the values, with `layer=`"):
            read(tmp_path, two, **options)
    assert_clean(read(tmp_path, two, layer="value"))
    with pytest.raises(InputError, match="'group' differs between the rows of one sample"):
        read(tmp_path, LONG.assign(group=["other", *LONG["group"][1:]]))
    with pytest.raises(InputError, match="several rows for one 'sample' and 'gene'"):
        read(tmp_path, pd.concat([LONG, LONG[:1]]), subjects="sample")


def test_a_long_table_of_pairs_and_the_joined_files_of_a_tool(tmp_path):
    paired = LONG.assign(sample=LONG["sample"].map(dict(zip(IDS, "aabbccdd", strict=True))))
    assert_clean(read(tmp_path, paired, subjects="sample"), "aabbccdd")
    joined = LONG.rename(columns={"gene": "Name", "value": "NumReads"})
    assert_clean(read(tmp_path, joined.assign(EffectiveLength=9, TPM=1)))


def test_a_wide_table_with_a_column_of_genes_is_not_pivoted(tmp_path):
    assert_clean(read(tmp_path, frame().assign(gene=list("aabbccdd"))))
    assert_clean(read(tmp_path, frame().assign(target=list("xy") * 4, patient=list("aabbccdd"))))
    named = frame().rename(columns={"sample": "name"}).assign(sex=list("ffmmffmm"))
    assert_clean(read(tmp_path, named))
    nutrients = named.rename(columns={"TP53": "protein", "NA": "count"})
    np.testing.assert_array_equal(read(tmp_path, nutrients).values, VALUES)


def tenx(folder, rows=slice(None), prefix="", packed=True):
    folder.mkdir(parents=True, exist_ok=True)
    matrix = np.column_stack([COUNTS[rows], np.full(len(COUNTS[rows]), 9)])
    scipy.io.mmwrite(folder / f"{prefix}matrix.mtx", scipy.sparse.coo_array(matrix.T))
    genes = [f"E{j}\t{name}\tGene Expression\n" for j, name in enumerate(FEATURES)]
    write(folder, "".join(genes) + "CD3\tCD3\tAntibody Capture\n", f"{prefix}features.tsv")
    write(folder, "\n".join(IDS[rows]), f"{prefix}barcodes.tsv")
    for path in [*folder.glob("*.tsv"), *folder.glob("*.mtx")] if packed else ():
        write(folder, gzip.compress(path.read_bytes()), path.name + ".gz")
        path.unlink()
    return folder


@pytest.mark.parametrize("packed", [False, True])
def test_a_10x_folder_stays_sparse(tmp_path, packed):
    folder = tenx(tmp_path / "run", packed=packed)
    table = read_table(folder, samples=write(tmp_path, sheet().to_csv(index=False)))
    np.testing.assert_array_equal(table.matrix.toarray(), COUNTS)
    assert (list(table.features), list(table.index), list(table.groups)) == (FEATURES, IDS, GROUPS)
    assert set(map(str, folder.iterdir())) < set(table.checksums)


def test_10x_matrices_name_their_groups_or_join_a_sheet(tmp_path):
    halves = {"normal": slice(0, 8, 2), "tumour": slice(1, 8, 2)}
    folders = [tenx(tmp_path / k / "outs/filtered_feature_bc_matrix", v) for k, v in halves.items()]
    for k, rows in enumerate(halves.values()):
        tenx(tmp_path / "geo", rows, f"GSM{k}_")
    labels = write(tmp_path, "library,group\nGSM1,tumour\nGSM0,normal\n")
    matrices = sorted(tmp_path.glob("geo/*.mtx.gz"))
    for table in (read_table(folders), read_table(matrices, samples=labels)):
        assert table.sparse and list(table.groups[IDS]) == GROUPS
        np.testing.assert_array_equal(table.values.loc[IDS], COUNTS)


def test_a_10x_folder_whose_parts_do_not_fit(tmp_path):
    folder = tenx(tmp_path, packed=False)
    whole = (folder / "matrix.mtx").read_text()
    write(folder, whole[:-40], "matrix.mtx")
    with pytest.raises(InputError, match="cut short"):
        read_table(folder)
    write(folder, "\n".join(IDS[1:]), "barcodes.tsv")
    with pytest.raises(InputError, match="7 barcodes"):
        read_table(folder)
    (folder / "barcodes.tsv").unlink()
    with pytest.raises(InputError, match=r"needs 'barcodes\.tsv\.gz'"):
        read_table(folder)


UNASSIGNED = ["N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous"]
# The name of a sample's file, its start, each feature's line, and its end.
TOOLS = {
    "STAR": (
        "{}_ReadsPerGene.out.tab",
        "".join(f"{n}\t9\t9\t9\n" for n in UNASSIGNED),
        "{}\t{}\t1\t2",
        "",
    ),
    "GDC": (
        "{}.rna_seq.augmented_star_gene_counts.tsv",
        "#\ngene_id\tgene_name\tgene_type\tunstranded\tstranded_first\nN_unmapped\t\t\t9\t9\n",
        "{0}\tg{0}\tcoding\t{1}\t1",
        "",
    ),
    "RSEM": (
        "{}.genes.results",
        "gene_id\ttranscript_id(s)\tlength\teffective_length\texpected_count\tTPM\tFPKM\n",
        "{}\tt1,t2\t900\t800\t{}.00\t1\t2",
        "",
    ),
    "salmon": (
        "{}/quant.sf",
        "Name\tLength\tEffectiveLength\tTPM\tNumReads\n",
        "{}\t9\t8\t1\t{}",
        "",
    ),
    "kallisto": (
        "{}/abundance.tsv",
        "target_id\tlength\teff_length\test_counts\ttpm\n",
        "{}\t9\t8\t{}\t1",
        "",
    ),
    "HTSeq": ("{}.htseq.counts.txt", "", "{}\t{}", "__no_feature\t9\n__ambiguous\t9\n"),
}


def files_of(tool, folder):
    name, start, line, end = TOOLS[tool]
    paths = [folder / name.format(id_) for id_ in IDS]
    for path, counts in zip(paths, COUNTS, strict=True):
        path.parent.mkdir(exist_ok=True)
        body = "".join(line.format(*pair) + "\n" for pair in zip(FEATURES, counts, strict=True))
        path.write_text(start + body + end)
    return paths


@pytest.mark.parametrize("tool", TOOLS)
def test_each_file_is_one_sample(tmp_path, tool):
    paths = files_of(tool, tmp_path)
    table = read_table(paths, samples=write(tmp_path, sheet().to_csv(index=False)))
    np.testing.assert_array_equal(table.values, COUNTS)
    assert (list(table.features), list(table.index), list(table.groups)) == (FEATURES, IDS, GROUPS)
    assert not any(id_ in note.shareable() for note in table.notes for id_ in IDS)
    assert read_table(paths).groups is None


def test_a_sheet_may_list_the_files_and_options_choose_the_columns(tmp_path):
    paths = files_of("GDC", tmp_path)
    listed = pd.DataFrame({"File Name": [path.name for path in paths], "group": GROUPS})[::-1]
    samples = write(tmp_path, listed.to_csv(index=False))
    table = read_table(paths, samples=samples, layer="stranded_first", ignore=["gene_id"])
    np.testing.assert_array_equal(table.values, np.ones((8, 6)))
    assert (list(table.features), list(table.groups)) == ([f"g{f}" for f in FEATURES], GROUPS)
    with pytest.raises(InputError, match=r"one of .*'unstranded' and 'stranded_first'"):
        read_table(paths, layer="TPM")


@pytest.mark.parametrize("tool", TOOLS)
def test_a_samples_file_that_is_cut_in_a_row_is_refused(tmp_path, tool):
    paths = files_of(tool, tmp_path)
    text = paths[0].read_text()
    paths[0].write_text(text[: text.index("007") + 3])
    with pytest.raises(InputError):
        read_table(paths, samples=write(tmp_path, sheet().to_csv(index=False)))


def test_a_samples_file_without_its_names_is_refused(tmp_path):
    text = "Length\tEffectiveLength\tTPM\tNumReads\n1500\t1320\t2.5\t7\n900\t720\t1.5\t3\n"
    with pytest.raises(InputError, match=r"no names\. Keep its column 'Name'"):
        read_table(write(tmp_path, text, "quant.sf"))
