"""GraphML by its specification, also as OSMnx saves it: with every attribute as text.

networkx's reader refuses mixed directions, and passes over nested graphs and keys' defaults.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import pandas as pd

from robustsp.errors import cause_of
from robustsp.io.cells import labels_of, with_numbers
from robustsp.io.source import Source
from robustsp.network import Network
from robustsp.network.topology import Origin

_TRUTH = {"true": True, "1": True, "false": False, "0": False}
_PARSERS: dict[str, Any] = {"int": int, "long": int, "integer": int, "float": float}
_PARSERS |= {"double": float, "boolean": lambda text: _TRUTH[text.strip().lower()]}


def read_graphml(source: Source) -> Network:
    import networkx as nx

    root = _root(source)
    keys = {key.get("id"): key for key in root.iterfind("{*}key")}
    (top,) = root.findall("{*}graph")
    edges = list(_edges(source, top, False))
    is_directed = any(is_one_way for _, is_one_way in edges)
    graph = (nx.MultiDiGraph if is_directed else nx.MultiGraph)()
    graph.graph |= _data(top, "graph", keys)
    nodes = top.iterfind(".//{*}node")
    graph.add_nodes_from((node.get("id", ""), _data(node, "node", keys)) for node in nodes)
    for edge, is_one_way in edges:
        tail = edge.attrib["source"]
        head = edge.attrib["target"]
        key = edge.get("id")
        data = _data(edge, "edge", keys)
        own = int(key) if key and key.isdecimal() else key
        for ends in [(tail, head), (head, tail)][: 1 + (is_directed and not is_one_way)]:
            # Parallel edges that share an id would be merged.
            graph.add_edges_from([(*ends, None if graph.has_edge(*ends, own) else own, data)])
    labels, aliases = _labels(graph)
    network = Network(nx.relabel_nodes(graph, labels), _origin=Origin(source.name, aliases=aliases))
    texts = network.arcs.iloc[:, 3:].select_dtypes(exclude=["number", "bool"])
    network.arcs[texts.columns] = with_numbers(texts, ".", ".")[0]
    return network


def _root(source: Source) -> Element:
    if b"<!ENTITY" in source.content.replace(b"\0", b""):
        raise source.error("it defines XML entities, which GraphML has no use for.")
    content = source.content if source.encoding is None else source.text
    try:
        root = ElementTree.fromstring(content.lstrip() if content[:1].isspace() else content)
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise source.error(f"it is not readable XML ({cause_of(error)}).") from None
    if (count := len(root.findall("{*}graph"))) != 1:
        raise source.error(f"it holds {count} graphs; keep one.")
    if root.find(".//{*}hyperedge") is not None:
        raise source.error("it has hyperedges, and an arc has only two ends.")
    return root


def _edges(source: Source, graph: Element, by_default: bool) -> Iterator[tuple[Element, bool]]:
    """Each edge in a graph or in one nested in it, and whether it is one-way."""
    if "edgedefault" in graph.attrib:
        by_default = graph.attrib["edgedefault"].strip().lower() == "directed"
    for inner in graph.iterfind("*/{*}graph"):
        yield from _edges(source, inner, by_default)
    for edge in graph.iterfind("{*}edge"):
        said = edge.get("directed", str(by_default)).strip().lower()
        if said not in _TRUTH or not {"source", "target"} <= edge.attrib.keys():
            raise source.error("each edge needs a source, a target, and true or false if directed.")
        yield edge, _TRUTH[said]


def _data(owner: Element, kind: str, keys: dict[str | None, Element]) -> dict[str, Any]:
    """An element's values by name. One that is not of its key's type stays text."""
    own = (item for item in keys.items() if item[1].get("for", "all") in (kind, "all"))
    texts = {name: key.findtext("{*}default") for name, key in own if len(key)}
    found: dict[str, Any] = {}
    for data in owner.iterfind("{*}data"):
        if not len(data):
            texts[data.get("key")] = data.text
        # yEd keeps labels and places inside its drawings.
        if label := data.findtext(f".//{{*}}{kind.title()}Label"):
            found["label"] = label
        if (place := data.find(".//{*}Geometry")) is not None:
            found |= {"x": place.get("x"), "y": place.get("y")}
    for name, text in texts.items():
        if text:
            about = keys[name].attrib if name in keys else {}
            column = about.get("attr.name", str(name))
            found[column] = text
            with suppress(KeyError, ValueError):
                found[column] = _PARSERS[about["attr.type"]](text)
    return found


def _labels(graph: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """The label of each node, and the other names by which nodes may be asked for.

    igraph and yEd number the nodes n0, n1, … and keep their names in an attribute.
    """
    ids = list(graph)
    others: list[str] = []
    for attribute in ("name", "label", "id"):
        names = [str(data.get(attribute, "")).strip() for _, data in graph.nodes(data=True)]
        if not others and all(names) and len(set(names)) == len(ids):
            others = names
    are_made_up = others and all(re.fullmatch(r"n[0-9]+(::n[0-9]+)*", node) for node in ids)
    labels = labels_of(pd.Series(others if are_made_up else ids, dtype=object)).tolist()
    if len(set(labels)) < len(ids):  # Such as 2 and 2.0, which GraphML declares as two nodes.
        return dict(zip(ids, ids, strict=True)), {}
    aliases = dict(zip(ids if are_made_up else others, labels, strict=False))
    return dict(zip(ids, labels, strict=True)), aliases
