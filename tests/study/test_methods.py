"""A method is whole in its own file."""

import re
from pathlib import Path

import pytest

import diffnet_jax as dn
from diffnet_jax import transforms
from diffnet_jax.study import methods
from tests.study.helpers import table


@pytest.mark.parametrize(
    ("option", "known"), [("method", methods.METHODS), ("transform", transforms.TRANSFORMS)]
)
def test_no_code_asks_for_a_variant_by_name(option, known):
    package = Path(dn.__file__).parent
    names = "|".join(known)
    asks = re.compile(rf"""{option}["']?\]? (==|!=|in|not in) \(?["']({names})["']""")
    sources = [*package.rglob("*.py"), *package.rglob("*.j2")]
    assert asks.search(f"options.{option} == {next(iter(known))!r}")
    assert [path.name for path in sources if asks.search(path.read_text(encoding="utf-8"))] == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "other"}, '`method=` must be one of .*"precision"'),
        ({"rule": "soft"}, '`rule=` applies only to `method="correlation"`'),
        ({"method": "correlation", "ridge": 1}, '`ridge=` applies only to `method="precision"`'),
    ],
)
def test_the_refusals_name_the_methods(options, message):
    with pytest.raises(dn.InputError, match=message):
        dn.fit(table(), "group", **options)
