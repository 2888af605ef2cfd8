"""Delimited text as people and programs save it: the same table, or a message."""

import csv

import numpy as np
import pytest

from diffnet_jax.errors import InputError
from diffnet_jax.io import read_table
from tests.io.tables import FEATURES, IDS, VALUES, assert_clean, frame, said, write

CLEAN = frame().to_csv(index=False)
HEADER, *ROWS = CLEAN.splitlines()


def lines(*rows):
    return "\n".join(rows) + "\n"


def as_r(separator):
    text = (
        frame()
        .set_index("sample")
        .to_csv(sep=separator, quoting=csv.QUOTE_NONNUMERIC, index_label=False)
    )
    assert not text.startswith('"sample"')
    return text


def grouped(thousands, point):
    marks = str.maketrans(",.", thousands + point)
    return frame().to_csv(sep=";", index=False, float_format=lambda x: f"{x:,.2f}".translate(marks))


TOTAL = "Total,," + ",".join(f"{x:.2f}" for x in VALUES.sum(axis=0))
SAME = {
    "tabs": frame().to_csv(sep="\t", index=False),
    "semicolons": frame().to_csv(sep=";", index=False),
    "bars": frame().to_csv(sep="|", index=False),
    "aligned": frame().to_string(index=False),
    "decimal commas": frame().to_csv(sep=";", decimal=",", index=False),
    "quoted decimal commas": frame().to_csv(decimal=",", index=False),
    "thousands commas": grouped(",", "."),
    "thousands points": grouped(".", ","),
    "thousands spaces": grouped("\N{NO-BREAK SPACE}", ","),
    "typographic minus": CLEAN.replace(",-", ",\N{MINUS SIGN}"),
    "quote all": frame().to_csv(index=False, quoting=csv.QUOTE_ALL),
    "spaces after commas": CLEAN.replace(",", ", "),
    "R with spaces": as_r(" "),
    "R with tabs": as_r("\t"),
    "R with commas": as_r(","),
    "row names": frame().set_index("sample").rename_axis("").to_csv(),
    "pandas index": frame().to_csv(),
    "pandas index twice": frame().reset_index(names="Unnamed: 0").to_csv(),
    "shuffled pandas index": frame().set_axis([7, 3, 9, 1, 0, 4, 12, 5]).to_csv(),
    "labels last": frame()[[*FEATURES, "group", "sample"]].to_csv(index=False),
    "capitals": CLEAN.replace("group", "Group "),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "My study\n\n" + CLEAN,
    "padded title": "My study,2024,,,,,,\n,,,,,,,\n" + CLEAN,
    "many comments": "# made by, a program\n" * 200 + CLEAN,
    "blank rows": lines(HEADER, *ROWS[:3], "", "  ", *ROWS[3:], ",,,,,,,", ""),
    "footnote": CLEAN + "\nSource: our own laboratory\n",
    "dashes": lines(HEADER, ",,-,-,-,-,-,-", *ROWS),
    "spaces after quotes": as_r("\t").replace("\n", " \n"),
    "total": CLEAN + TOTAL,
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "trailing commas in rows": lines(HEADER, *(row + "," for row in ROWS)),
    "remarks": frame().assign(remarks="two\nlines, and more").to_csv(index=False),
    "transposed": frame().T.to_csv(header=False),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
}


@pytest.mark.parametrize("form", SAME)
def test_the_same_table(tmp_path, form):
    assert_clean(read_table(write(tmp_path, SAME[form]), groups="group"))


def with_cell(text):
    table = frame().astype({"TP53": object})
    table.loc[2, "TP53"] = text
    return table.to_csv(index=False)


@pytest.mark.parametrize("gap", ["", " ", "NA", "n/a", "NaN", "#N/A", "null", ".", "-"])
def test_spellings_of_a_missing_value(tmp_path, gap):
    expected = VALUES.copy()
    expected[2, 0] = np.nan
    table = read_table(write(tmp_path, with_cell(gap)), groups="group")
    np.testing.assert_array_equal(table.values, expected)


@pytest.mark.parametrize(
    "text", ["low", "<0.1", "#DIV/0!", "1_000", "12 mg", "10²", "1.2.3", "1 2"]
)
def test_text_among_numbers_is_refused_with_its_place(tmp_path, text):
    with pytest.raises(InputError, match=r"line 4, column 3 \('TP53'\)") as refusal:
        read_table(write(tmp_path, with_cell(text)), groups="group")
    assert repr(text) in str(refusal.value)


REFUSED = {
    "is empty": "\n \n",
    "no rows of data": HEADER,
    "line 9, has 3 fields": CLEAN[: CLEAN.index("s8") + 12],
    "line 9, has 1 field": CLEAN[: CLEAN.index("s8") + 1],
    "line 3, has 9 fields": lines(HEADER, ROWS[0], ROWS[1] + ",5", *ROWS[2:]),
    "line 4, has a quote": CLEAN.replace("s3", '"s3'),
    "header on line 1 has 6 fields": lines(HEADER.rsplit(",", 2)[0], *ROWS),
    "column 3 has numbers but no name": CLEAN.replace("TP53", ""),
    "NUL bytes": CLEAN + "\0" * 50,
    "Two decimal marks": with_cell("3,5"),
    "no named column of numbers": frame()[["sample", "group"]].to_csv(index=False),
    "Did you mean 'groups'": CLEAN.replace("group", "groups"),
    "2 such columns": CLEAN.replace("TP53", "group"),
    "'5%', which is not a number": frame().assign(TP53="5%").to_csv(index=False),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals_name_the_cause(tmp_path, cause):
    with pytest.raises(InputError, match=cause):
        read_table(write(tmp_path, REFUSED[cause]), groups="group")


@pytest.mark.parametrize(
    ("separator", "cell", "point", "comma"),
    [("\t", "1,234", 1234, 1.234), (";", "1.234", 1.234, 1234)],
)
def test_an_ambiguous_mark_is_settled_by_the_option(tmp_path, separator, cell, point, comma):
    path = write(tmp_path, f"group|a|b\nx|{cell}|7\nx|12|8\ny|3|1\n".replace("|", separator))
    with pytest.raises(InputError, match="decimals or thousands"):
        read_table(path, groups="group")
    assert read_table(path, groups="group", decimal="point").values.iloc[0, 0] == point
    assert read_table(path, groups="group", decimal="comma").values.iloc[0, 0] == comma


@pytest.mark.parametrize("name", ["½", "е", "™", "µ°", "TNF-α"])
def test_valid_utf8_is_never_taken_for_windows_text(tmp_path, name):
    path = write(tmp_path, f'group,0b-{name}c0,X#?{name}\n_0c2.,1,2\n"-?",3,4\n')
    assert list(read_table(path, orientation="samples").features) == [f"0b-{name}c0", f"X#?{name}"]


def test_windows_text_is_read_and_reported(tmp_path):
    path = write(tmp_path, CLEAN.replace("TP53", "Größe").encode("cp1252"))
    table = read_table(path, groups="group")
    assert table.values.columns[0] == "Größe"
    assert said(table, "Windows-1252")


@pytest.mark.parametrize(("name", "encoding"), [("基因", "gbk"), ("ген", "cp1251")])
def test_other_scripts_need_their_encoding(tmp_path, name, encoding):
    path = write(tmp_path, CLEAN.replace("TP53", name).encode(encoding))
    with pytest.raises(InputError, match="`encoding="):
        read_table(path, groups="group")
    assert read_table(path, groups="group", encoding=encoding).values.columns[0] == name


@pytest.mark.parametrize("marked", ["utf-8-sig", "utf-16"])
def test_a_byte_order_mark_overrules_the_option(tmp_path, marked):
    path = write(tmp_path, CLEAN.replace("TP53", "ген").encode(marked))
    assert read_table(path, groups="group", encoding="cp1251").features[0] == "ген"


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_an_accent_at_the_end_of_a_long_file(tmp_path, encoding):
    text = "gene,a,b\n" + "".join(f"gene{k},1.5,2.5\n" for k in range(20_000)) + "Größe,1,2\n"
    assert read_table(write(tmp_path, text.encode(encoding))).features[-1] == "Größe"


@pytest.mark.parametrize("encoding", ["UTF-8", "ascii", "gbk", "utf-16-le"])
def test_a_wrong_encoding_is_refused_and_not_replaced(tmp_path, encoding):
    path = write(tmp_path, "gene,a,b\nTP53,1,2\nIL1ß,3,4\nMYC,5,67".encode("cp1252"))
    with pytest.raises(InputError, match=f"not valid {encoding} text"):
        read_table(path, encoding=encoding)


@pytest.mark.parametrize(
    "encoding", ["Latin-1", "latin_1", "ISO-8859-15", "Windows-1252", "mac_roman"]
)
def test_any_spelling_of_an_encoding(tmp_path, encoding):
    path = write(tmp_path, "gene,a,b\nTP53,1,2\nIL1ß,3,4\n".encode(encoding))
    assert read_table(path, encoding=encoding).features[1] == "IL1ß"


def test_a_row_that_is_only_called_total_stays(tmp_path):
    table = read_table(write(tmp_path, CLEAN.replace("s8", "Total")), groups="group")
    assert_clean(table, [*IDS[:-1], "Total"])


def test_repeated_names_are_kept_as_they_are(tmp_path):
    table = read_table(write(tmp_path, CLEAN.replace("007", "TP53")), groups="group")
    assert list(table.values.columns).count("TP53") == 2
