"""Binary and field-specific formats, compression, damage and limits."""

import bz2
import datetime
import gzip
import hashlib
import io
import lzma
import subprocess
import sys
import zipfile

import anndata
import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.sparse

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
    said,
    sheet,
    write,
)

CLEAN = frame().to_csv(index=False).encode()
BODY = genes_in_rows().to_csv(sep="\t", header=False)
TABBED_IDS = "\t".join(IDS)
CLS = "8 2 1\n# normal tumour\n" + "0 1 " * 4


def zipped(content, names=("table.csv",)):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, content)
    return packed.getvalue()


def workbook(**sheets):
    packed = io.BytesIO()
    with pd.ExcelWriter(packed, engine="openpyxl") as book:
        for name, table in sheets.items():
            table.to_excel(book, sheet_name=name, index=False, startrow=1, startcol=1)
    return packed.getvalue()


def h5ad(matrix=VALUES, **layers):
    obs = pd.DataFrame({"group": pd.Categorical(GROUPS)}, index=IDS)
    data = anndata.AnnData(matrix, obs, pd.DataFrame(index=FEATURES), layers=layers)
    packed = io.BytesIO()
    with h5py.File(packed, "w") as store:
        anndata.io.write_elem(store, "/", data)
    return packed.getvalue()


def gct13():
    rows = [line.replace("\t", '\tthe 5" end\t', 1) for line in BODY.splitlines()]
    facts = ["\t".join(["group", "na", *GROUPS]), "\t".join(["age", "na", *"12345678"])]
    return "\n".join(["#1.3", "6\t8\t1\t2", f"id\tabout\t{TABBED_IDS}", *facts, *rows]).encode()


def geo():
    # Every other sample lists its characteristics in the other order.
    facts = [[f'"group: {g}"', '"age: 50"'][:: 1 if i % 2 else -1] for i, g in enumerate(GROUPS)]
    lines = ["\t".join(["!Sample_characteristics_ch1", *row]) for row in zip(*facts, strict=True)]
    lines = ['!Series_title\t"A "new" study"', f"!Sample_geo_accession\t{TABBED_IDS}", *lines]
    table = f'"ID_REF"\t{TABBED_IDS}\n{BODY}'
    return "\n".join(
        [*lines, f"!series_matrix_table_begin\n{table}!series_matrix_table_end"]
    ).encode()


FORMS = {
    "gzip": lambda: gzip.compress(CLEAN),
    "bzip2": lambda: bz2.compress(CLEAN),
    "xz": lambda: lzma.compress(CLEAN),
    "zip": lambda: zipped(CLEAN),
    "xlsx": lambda: workbook(notes=pd.DataFrame({"Read me": ["hello"]}), data=frame()),
    "parquet": lambda: frame().to_parquet(),
    "parquet with an index": lambda: frame().set_index("sample").to_parquet(),
    "h5ad": h5ad,
    "sparse h5ad": lambda: h5ad(scipy.sparse.csr_matrix(VALUES)),
    "gct 1.3": gct13,
    "geo": geo,
}


@pytest.mark.parametrize("form", FORMS)
def test_formats_are_recognised_by_content(tmp_path, form):
    content = FORMS[form]()
    path = write(tmp_path, content, "download")
    table = read_table(path, groups="group")
    assert_clean(table)
    assert table.checksums == {str(path): hashlib.sha256(content).hexdigest()}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_cut_short_is_refused(tmp_path, form):
    content = FORMS[form]()
    for share in (0.3, 0.6, 0.9):
        with pytest.raises(InputError, match="cut short"):
            read_table(write(tmp_path, content[: int(share * len(content))]), groups="group")


@pytest.mark.parametrize("form", [form for form in FORMS if "h5ad" not in form])
def test_a_damaged_byte_never_gives_a_traceback(tmp_path, form):
    content, rng, refused = FORMS[form](), np.random.default_rng(0), 0
    for position in rng.integers(len(content), size=25):
        damaged = bytearray(content)
        damaged[position] ^= 0xFF
        try:
            table = read_table(write(tmp_path, bytes(damaged)), groups="group")
        except InputError:
            refused += 1
        else:
            if form in ("gzip", "bzip2", "xz", "zip", "xlsx"):  # these carry a checksum
                assert_clean(table)
    assert refused


@pytest.mark.parametrize("form", ["gzip", "bzip2", "xz", "zip", "xlsx"])
def test_the_limit_on_unpacked_size(tmp_path, monkeypatch, form):
    content = FORMS[form]()
    limit = 10_000 if form == "xlsx" else len(CLEAN) - 1
    assert len(content) < limit
    monkeypatch.setattr(file, "MAX_BYTES", limit)
    with pytest.raises(InputError, match=r"when unpacked.*GB of memory"):
        read_table(write(tmp_path, content), groups="group")


@pytest.mark.parametrize("form", FORMS)
def test_the_limit_on_cells(tmp_path, monkeypatch, form):
    monkeypatch.setattr(file, "MAX_CELLS", 40)
    with pytest.raises(InputError, match=r"limit of 40 cells.*GB of memory"):
        read_table(write(tmp_path, FORMS[form]()), groups="group")


def test_a_packed_file_larger_than_the_first_read(tmp_path, monkeypatch):
    monkeypatch.setattr(file, "_CHUNK", 16)
    assert_clean(read_table(write(tmp_path, gzip.compress(CLEAN)), groups="group"))


def test_a_huge_packed_file_is_refused_at_the_limit(tmp_path):
    # 10 GB, with a damaged end that would be reported if it were reached.
    content = gzip.compress(b"0," * 1_000_000) * 5_000
    with pytest.raises(InputError, match="more than the limit of 1 GB"):
        read_table(write(tmp_path, content[:-9]), groups="group")


def test_a_sparse_matrix_stays_sparse_and_counts_only_what_it_stores(tmp_path, monkeypatch):
    monkeypatch.setattr(file, "MAX_CELLS", 40)
    thin = np.where(VALUES > 0, VALUES, 0)
    table = read_table(write(tmp_path, h5ad(scipy.sparse.csr_matrix(thin))), groups="group")
    np.testing.assert_array_equal(table.matrix.toarray(), thin)


def test_h5ad_layers(tmp_path):
    path = write(tmp_path, h5ad(VALUES + 1, raw=VALUES))
    assert_clean(read_table(path, groups="group", layer="raw"))
    with pytest.raises(InputError, match="one of 'raw'"):
        read_table(path, groups="group", layer="counts")


def test_a_table_and_its_sheet_in_one_workbook(tmp_path):
    path = write(tmp_path, workbook(genes=genes_in_rows().reset_index(), samples=sheet()))
    assert_clean(read_table(path, groups="group", samples=path, sheet="genes"))


def test_two_worksheets_that_could_both_be_meant(tmp_path):
    path = write(tmp_path, workbook(old=frame().assign(TP53=0), new=frame()))
    with pytest.raises(InputError, match="`sheet=`"):
        read_table(path, groups="group")
    assert_clean(read_table(path, groups="group", sheet="new"))


def test_names_that_a_spreadsheet_made_dates_and_numbers_of(tmp_path):
    path = write(tmp_path, workbook(data=frame()), "table.xlsx")
    book = openpyxl.load_workbook(path)
    date, number = book.active["F2"], book.active["G2"]
    date.value, date.number_format = datetime.datetime(2024, 3, 1), "d-mmm"
    number.value, number.number_format = 7, "000"
    book.save(path)
    table = read_table(path, groups="group")
    assert_clean(table)
    assert said(table, "stored as dates")


@pytest.mark.parametrize(
    "index", [pd.RangeIndex(8, name="tube"), pd.Index([9, 4, 7, 1, 8, 2, 6, 3])]
)
def test_a_numeric_parquet_index_is_no_feature(tmp_path, index):
    path = write(tmp_path, frame().drop(columns="sample").set_axis(index).to_parquet())
    assert_clean(read_table(path, groups="group"), map(str, index))


@pytest.fixture
def gct(tmp_path):
    rows = "\n".join(line.replace("\t", "\tna\t", 1) for line in BODY.splitlines())
    return write(tmp_path, f"#1.2\n6\t8\nNAME\tDescription\t{TABBED_IDS}\n{rows}\n", "a.gct")


@pytest.mark.parametrize("labels", [CLS, "8 2 1\n#tumour normal\n" + " ".join(GROUPS)])
def test_gct_with_cls(tmp_path, gct, labels):
    assert_clean(read_table(gct, samples=write(tmp_path, labels, "a.cls")))


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (CLS[:-4], "cut short"),
        (CLS.replace("8", "6")[:-4], "6 labels"),
        (CLS.replace("0 1", "1 0"), "ambiguous"),
        ("#numeric\n#dose\n1 2 3", "continuous"),
    ],
)
def test_cls_that_does_not_fit(tmp_path, gct, labels, cause):
    with pytest.raises(InputError, match=cause):
        read_table(gct, samples=write(tmp_path, labels, "a.cls"))


def test_a_series_matrix_without_values_serves_as_a_sample_sheet(tmp_path):
    series = write(tmp_path, geo().replace(BODY.encode(), b""), "series.txt")
    with pytest.raises(InputError, match="no measurements"):
        read_table(series, groups="group")
    counts = write(tmp_path, genes_in_rows().to_csv())
    assert_clean(read_table(counts, groups="group", samples=series))


def test_a_series_matrix_without_samples(tmp_path, gct):
    lines = [line.split(b"\t")[0] for line in geo().splitlines()]
    series = write(tmp_path, b"\n".join(lines), "series.txt")
    with pytest.raises(InputError, match="no samples"):
        read_table(series)
    with pytest.raises(InputError, match="no samples"):
        read_table(gct, samples=series)


def test_what_is_no_table(tmp_path):
    for path, cause in [
        (tmp_path / "absent.csv", "no file"),
        (tmp_path, "is a folder"),
        (write(tmp_path, zipped(CLEAN, ["a.csv", "b.csv"]), "a.zip"), "archive of 2 files"),
        (write(tmp_path, b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(99), "a.xls"), "such as xls"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_table(path, groups="group")


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    path = write(tmp_path, workbook(data=frame()))
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"pip install openpyxl"):
        read_table(path, groups="group")


def test_reading_a_pipe_imports_neither_jax_nor_matplotlib():
    program = (
        "import sys, diffnet_jax as dn\n"
        "table = dn.io.read_table('/dev/stdin', groups='group')\n"
        "print(table.values.shape, {'jax', 'matplotlib'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", program], input=CLEAN, capture_output=True)
    assert done.stdout.decode().strip() == "(8, 6) set()", done.stderr
