"""Respell the options in a message as the command's flags.

Messages write an option between backticks as Python does, with its equals sign.
"""

import ast
import re
import shlex

_RENAMED = {
    "groups": "group",
    "subjects": "id",
    "sources": "source",
    "covariates": "covariate",
    "n_edges": "edges",
    "lam": "lambda",
    "mesh": "devices",
}
_OPTION = re.compile(r"`([a-z_]+)=([^`]*)`")
_SOLVER = re.compile(r"(?:dn\.)?([A-Z]\w+)\((?:(\w+)=(.*))?\)")


def with_flags(text: str) -> str:
    """The text with `n_edges=10` as --edges 10, and so on."""
    return _OPTION.sub(lambda found: _flag(found[1], found[2]), text)


def _flag(name: str, value: str) -> str:
    flag = "--" + _RENAMED.get(name, name).replace("_", "-")
    if solver := _SOLVER.fullmatch(value):
        words = re.sub(r"(?<=[a-z])(?=[A-Z])", "-", solver[1]).lower()
        return f"{flag} {words}" + (f" {_flag(solver[2], solver[3])}" if solver[2] else "")
    try:
        given = ast.literal_eval(value)
    except (ValueError, SyntaxError):
        return f"{flag} {value}".rstrip()
    if given is True or given is ...:
        return flag
    if given is False or given is None:
        return f"no {flag}"
    if isinstance(given, int | float):
        return f"{flag} {value}"
    items = given if isinstance(given, list | tuple) else [given]
    return " ".join(f"{flag} {shlex.quote(str(item))}" for item in items)
