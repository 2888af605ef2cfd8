"""Whatever is written comes back; whatever else is given is read or refused, and nothing more."""

import csv
import gzip
import io
import re

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from diffnet_jax.data.numbers import parse
from diffnet_jax.errors import InputError
from diffnet_jax.io import read_table
from tests.io.tables import FEATURES, VALUES, frame, write

quick = settings(max_examples=80, deadline=None, derandomize=True, database=None)
AWKWARD = [*FEATURES, "基因", "a,b", "a;b", 'say "x"', "HLA A", "nan", "1e5", "TRUE", "#1", "é"]
names = st.sampled_from(AWKWARD) | st.integers(0, 999).map("G{}".format)
numbers = st.floats(allow_infinity=False, allow_nan=False)


@st.composite
def studies(draw):
    features = draw(st.lists(names, min_size=2, max_size=6, unique=True))
    n = draw(st.integers(4, 9))
    values = draw(arrays(float, (n, len(features)), elements=numbers))
    values[0, 0] = 0.25  # proves the decimal mark
    values[draw(st.integers(1, n - 1)), -1] = np.nan
    return features, [f"id {i}" for i in range(n)], ["a", "b"] * 5, values


@st.composite
def writers(draw):
    separator = draw(st.sampled_from(",;\t"))
    mark, gap = draw(st.sampled_from(".,")), draw(st.sampled_from(["", "NA", "#N/A"]))
    end = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
    title, packed = draw(st.sampled_from([[], [["A title"], []]])), draw(st.booleans())

    def spell(cell):
        if isinstance(cell, str):
            return cell
        return gap if np.isnan(cell) else repr(cell).replace(".", mark)

    def to_bytes(rows):
        text = io.StringIO()
        writer = csv.writer(text, delimiter=separator, lineterminator=end, quoting=quoting)
        writer.writerows(title + [list(map(spell, row)) for row in rows])
        content = text.getvalue().encode(encoding)
        return gzip.compress(content) if packed else content

    return to_bytes


@quick
@given(studies(), writers(), st.booleans(), st.booleans(), st.randoms(use_true_random=False))
def test_what_is_written_comes_back(tmp_path_factory, study, to_bytes, turned, apart, random):
    features, ids, groups, values = study
    groups, folder, samples = groups[: len(ids)], tmp_path_factory.getbasetemp(), None
    rows = [["sample", "group", *features]]
    rows += [[i, g, *row] for i, g, row in zip(ids, groups, values.tolist(), strict=True)]
    if apart:
        listed = [row[:2] for row in rows[1:]]
        random.shuffle(listed)
        samples = write(folder, to_bytes([rows[0][:2], *listed]), "sheet")
        rows = [row[:1] + row[2:] for row in rows]
    path = write(folder, to_bytes(zip(*rows, strict=True) if turned else rows))
    table = read_table(path, groups="group", samples=samples)
    np.testing.assert_array_equal(table.values, values)
    assert (list(table.values.columns), list(table.values.index)) == (features, ids)
    assert list(table.groups) == groups


@quick
@given(st.text(',;\t "\n#.-1aé\0', max_size=60), st.sampled_from([None, "a"]), st.booleans())
def test_noise_is_read_or_refused(tmp_path_factory, text, groups, own_sheet):
    path = write(tmp_path_factory.getbasetemp(), text)
    try:
        table = read_table(path, groups=groups, samples=path if own_sheet else None)
    except InputError as error:
        assert str(error).endswith((".", "?"))
    else:
        assert table.values.size


def test_no_cut_of_a_csv_shifts_or_invents_a_value(tmp_path):
    text, accepted = frame().to_csv(index=False), 0
    for length in range(len(text)):
        try:
            values = read_table(write(tmp_path, text[:length]), groups="group").values.to_numpy()
        except InputError:
            continue
        accepted += 1
        # Only a cut inside a row's last cell leaves no trace.
        assert text[:length].splitlines()[-1].count(",") == 7
        np.testing.assert_array_equal(values.ravel()[:-1], VALUES[: len(values)].ravel()[:-1])
    assert accepted


@quick
@given(st.text("0123456789.,-+e_ ", max_size=7), st.sampled_from(["point", "comma"]))
def test_the_quick_and_the_careful_parser_agree(cell, mark):
    (alone,), refused = parse([cell], mark)
    (careful, _), refused_beside_text = parse([cell, "text"], mark)
    np.testing.assert_equal(alone, careful)
    assert [*refused, 1] == refused_beside_text
    if re.fullmatch(r"-?\d+", cell):
        assert alone == int(cell)
