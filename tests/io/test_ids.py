"""A column of donors gets the same warning in a file as in a sample sheet."""

import pytest

from diffnet_jax.data.column import Column
from diffnet_jax.data.ids import unnamed_subjects


@pytest.mark.parametrize(
    ("donors", "warns"),
    [
        ("1 1 2 2 3 3 4 4", True),
        ("1 1 2 2 NA NA NA NA", True),
        ("1 2 3 4 1 2 3 4", False),
        ("1 2 NA NA 3 4 NA NA", False),
        ("1 1 1 1 2 2 2 2", False),
    ],
)
def test_only_donors_that_repeat_within_a_group_are_warned_of(donors, warns):
    column = Column("donor", donors.split())
    found = unnamed_subjects([column], None, Column("group", list("aaaabbbb")))
    assert ["`subjects='donor'`" in text for text in found] == [True] * warns
