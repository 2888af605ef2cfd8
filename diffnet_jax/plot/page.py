"""The report: one HTML file that needs no network. Its template and scripts are in assets/."""

import base64
import hashlib
from dataclasses import asdict
from functools import cache
from importlib import resources
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from diffnet_jax.plot import methods, style
from diffnet_jax.plot.page_data import page_data
from diffnet_jax.plot.rows import MOST_PAIRS, strongest
from diffnet_jax.study import views, wording
from diffnet_jax.study.network import Network

if TYPE_CHECKING:
    from jinja2 import Template

_SCRIPTS = ("draw.js", "charts.js", "network.js", "table.js", "main.js")


class _Column(NamedTuple):
    key: str
    heading: str
    numeric: bool


def report(net: Network) -> str:
    """The text of report.html: the finding, the network, the edges, diagnostics and methods."""
    edges = strongest(net.edges, MOST_PAIRS)
    script = '"use strict";\n' + "\n".join(map(_asset, _SCRIPTS))
    paragraph = methods.paragraph(net)
    return _template().render(
        net=net,
        wording=wording,
        direction=style.direction(net),
        rows=edges.to_dict("records"),
        columns=_columns(net),
        hubs=net.hubs.head(12).to_dict("records"),
        options=asdict(net.options),
        methods=paragraph,
        references=methods.references(paragraph),
        data=page_data(net, edges),
        stylesheet=_asset("report.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _columns(net: Network) -> list[_Column]:
    several = len(net.groups) > 2
    headings = {
        "feature_a": "Feature A",
        "feature_b": "Feature B",
        "group": "Group" if several else None,
        "delta": "Δ",
        "meaning": "Meaning",
        "correlation_reference": f"r in {net.reference}",
        "correlation_group": "r in group" if several else f"r in {net.groups[1].label}",
        "label": "Label",
        "frequency": "Frequency",
        "pvalue": "p",
        "qvalue": "q",
    }
    return [
        _Column(key, heading, pd.api.types.is_numeric_dtype(net.edges[key]))
        for key, heading in headings.items()
        if heading and key in net.edges
    ]


@cache
def _template() -> "Template":
    from jinja2 import Environment, StrictUndefined

    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(number=_number, prose=views.markup, setting=_setting)
    environment.policies["json.dumps_kwargs"] = {"allow_nan": False, "separators": (",", ":")}
    return environment.from_string(_asset("report.html.j2"))


def _asset(name: str) -> str:
    return (resources.files("diffnet_jax.plot") / "assets" / name).read_text(encoding="utf-8")


def _number(value: float, key: str = "") -> str:
    if pd.isna(value):
        return "–"
    fixed = key.startswith("correlation") or key == "frequency"
    return format(value, ".2f" if fixed else ".3g").replace("-", "−")


def _setting(value: Any) -> str:
    return wording.listing(value) if isinstance(value, tuple) else str(value)
