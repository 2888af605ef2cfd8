"""A method is whole in its own file."""

import re
from pathlib import Path

import pytest

import diffnet_jax as dn
from diffnet_jax.study import methods
from tests.study.helpers import table


def test_no_code_outside_its_file_asks_which_method_it_has():
    package = Path(dn.__file__).parent
    names = "|".join(methods.METHODS)
    asks = re.compile(rf"""method["']?\]? (==|!=|in|not in) \(?["']({names})["']""")
    sources = [*package.rglob("*.py"), *package.rglob("*.j2")]
    assert asks.search('options.method == "precision"')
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
