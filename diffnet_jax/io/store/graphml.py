"""GraphML for Cytoscape and Gephi.

NetworkX's writer repeats edge ids between groups, spells NaN in a way that Java cannot parse and
lets through characters that XML forbids, so the few elements are built here.
"""

import re
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import pandas as pd

from diffnet_jax.study import wording
from diffnet_jax.study.network import Network

_TYPES = {"f": "double", "i": "int", "b": "boolean"}
_NOT_XML = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")


def write_graphml(network: Network, path: Path) -> None:
    """Write the features that have an edge, and a link per row of `network.edges`."""
    hubs, edges = network.hubs, network.edges
    # Cytoscape shows `name`, Gephi `label`; both lay out by `weight`, which must be positive.
    nodes = hubs.drop(columns="feature").assign(name=hubs["feature"], label=hubs["feature"])
    links = edges.drop(columns=["feature_a", "feature_b"]).assign(weight=edges["delta"].abs())
    links = links.loc[links["weight"] > 0]

    root = Element("graphml", xmlns="http://graphml.graphdrawing.org/xmlns")
    SubElement(root, "desc").text = _text(f"{network.estimand} {wording.sign(network)}")
    for scope, table in (("node", nodes), ("edge", links)):
        for column, dtype in table.dtypes.items():
            kind = {"attr.name": str(column), "attr.type": _TYPES.get(dtype.kind, "string")}
            SubElement(root, "key", {"id": _key(scope, column), "for": scope, **kind})
    graph = SubElement(root, "graph", id="G", edgedefault="undirected")
    for name, row in zip(hubs["feature"], nodes.to_dict("records"), strict=True):
        _fill(SubElement(graph, "node", id=_text(name)), row)
    ends = edges.loc[links.index, ["feature_a", "feature_b"]].to_numpy()
    for number, ((a, b), row) in enumerate(zip(ends, links.to_dict("records"), strict=True)):
        _fill(SubElement(graph, "edge", id=f"e{number}", source=_text(a), target=_text(b)), row)
    indent(root)
    ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def _key(scope: str, column: object) -> str:
    """Gephi knows a node's label and an edge's weight by these very ids."""
    known = (scope, column) in (("node", "label"), ("edge", "weight"))
    return str(column) if known else f"{scope}_{column}"


def _fill(element: Element, row: dict) -> None:
    for column, value in row.items():
        if not pd.isna(value):
            text = _text(value) if isinstance(value, str) else _number(value)
            SubElement(element, "data", key=_key(element.tag, column)).text = text


def _number(value: float) -> str:
    return str(value).lower().replace("inf", "Infinity")


def _text(text: str) -> str:
    return _NOT_XML.sub(lambda match: ascii(match[0])[1:-1], text)
