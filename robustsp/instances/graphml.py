"""GraphML by its specification, also as OSMnx saves it: with every attribute as text."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from robustsp.errors import InputError, cause_of
from robustsp.instances.cells import Numbers, labels_of
from robustsp.instances.source import Source
from robustsp.network import Network
from robustsp.network.topology import Origin

if TYPE_CHECKING:
    import networkx as nx

_SPACE = "{http://graphml.graphdrawing.org/xmlns}"
_TRUTH = {"true": True, "1": True, "false": False, "0": False}
_PARSERS: dict[str, Any] = {
    **dict.fromkeys(["int", "long", "integer"], int),
    **dict.fromkeys(["float", "double"], float),
    "boolean": lambda text: _TRUTH[text.lower()],
}


def read_graphml(source: Source) -> Network:
    """networkx reads a part of GraphML, so the document is first rewritten within that part."""
    import networkx as nx

    if b"<!ENTITY" in source.content.replace(b"\0", b""):
        raise source.error("it defines XML entities, which GraphML has no use for.")
    try:
        content = source.content if source.encoding is None else source.text
        root = ElementTree.fromstring(content.lstrip() if content[:1].isspace() else content)
        for element in root.iter():
            element.tag = element.tag if element.tag.startswith("{") else _SPACE + element.tag
        _flatten(source, root)
        _mend_keys(root)
        with warnings.catch_warnings(action="ignore"):
            graph = nx.read_graphml(io.BytesIO(ElementTree.tostring(root)), force_multigraph=True)
    except InputError:
        raise
    except Exception as error:  # Damaged GraphML fails in many ways inside networkx.
        raise source.error(f"it is not readable GraphML ({cause_of(error)}).") from None
    if graph.number_of_edges() != len(root.findall(".//{*}edge")):
        raise source.error("some edges repeat the ends and the id of others.")
    labels, aliases = _labels(graph)
    if any(node != label for node, label in labels.items()):
        graph = nx.relabel_nodes(graph, labels)
    network = Network(graph, _origin=Origin(source.name, aliases=aliases))
    for name in network.arcs.columns[3:]:
        cells = network.arcs[name].astype(object).where(network.arcs[name].notna(), "").tolist()
        if any(isinstance(cell, str) and cell for cell in cells):
            network.arcs[name] = Numbers([cells], ".", ".").column(0)[0]
    return network


def _flatten(source: Source, root: Element) -> None:
    """Leave one graph, with no graphs inside it, whose edges all have its direction."""
    if len(graphs := root.findall("{*}graph")) != 1:
        raise source.error(f"it holds {len(graphs)} graphs; keep one.")
    if root.find(".//{*}hyperedge") is not None:
        raise source.error("it has hyperedges, and an arc has only two ends.")
    top = graphs[0]
    nodes, edges = list(top.iterfind(".//{*}node")), list(_edges(source, top, False))
    for element in [top, *nodes, *(edge for edge, _ in edges)]:
        element[:] = [part for part in element if part.tag == _SPACE + "data"]
        element.attrib.pop("yfiles.foldertype", None)
        element.attrib.pop("directed", None)
    is_directed = any(is_one_way for _, is_one_way in edges)
    top.set("edgedefault", "directed" if is_directed else "undirected")
    top.extend([*nodes, *(edge for edge, _ in edges)])
    for edge, is_one_way in edges:
        if is_directed and not is_one_way:
            ends = {"source": edge.attrib["target"], "target": edge.attrib["source"]}
            ElementTree.SubElement(top, edge.tag, edge.attrib | ends).extend(edge)
    seen = set()
    for edge in top.iterfind("{*}edge"):  # networkx would merge parallel edges that share an id.
        pair = edge.get("source"), edge.get("target")
        key = pair if is_directed else frozenset(pair), edge.get("id")
        if key in seen:
            edge.attrib.pop("id", None)
        seen.add(key)


def _edges(source: Source, graph: Element, by_default: bool) -> Iterator[tuple[Element, bool]]:
    """Each edge in a graph or in one nested in it, and whether it is one-way."""
    if "edgedefault" in graph.attrib:
        by_default = graph.attrib["edgedefault"].strip().lower() == "directed"
    for inner in graph.iterfind("*/{*}graph"):
        yield from _edges(source, inner, by_default)
    for edge in graph.iterfind("{*}edge"):
        said = edge.get("directed", str(by_default)).strip().lower()
        if said not in _TRUTH:
            raise source.error(f"an edge has directed={said!r}; write true or false.")
        yield edge, _TRUTH[said]


def _mend_keys(root: Element) -> None:
    """Name every key and write out its default. One with a faulty value is kept as text."""
    keys = {key.get("id"): key for key in root.iterfind("{*}key")}
    for name, key in keys.items():
        if "yfiles.type" not in key.attrib:
            key.attrib.setdefault("attr.name", str(name))
        if (default := key.find("{*}default")) is None:
            continue
        key.remove(default)
        for kind in ("node", "edge") if default.text else ():
            owners = (
                root.findall(f"*/{{*}}{kind}") if key.get("for", "all") in (kind, "all") else []
            )
            for owner in owners:
                if all(data.get("key") != name for data in owner):
                    ElementTree.SubElement(
                        owner, _SPACE + "data", key=str(name)
                    ).text = default.text
    for data in list(root.iterfind(".//{*}data")):
        if (name := data.get("key")) not in keys:
            keys[name] = ElementTree.SubElement(
                root, _SPACE + "key", {"id": str(name), "attr.name": str(name)}
            )
        key = keys[name]
        if key.get("attr.type", "string") != "string" and data.text and not len(data):
            try:
                _PARSERS[key.attrib["attr.type"]](data.text)
            except (KeyError, ValueError):
                key.set("attr.type", "string")
    for key in keys.values():
        if key.get("attr.type") not in _PARSERS:
            key.set("attr.type", "string")


def _labels(graph: nx.Graph) -> tuple[dict[str, Any], dict[str, Any]]:
    """The label of each node, and the other names by which nodes may be asked for.

    igraph and yEd number the nodes n0, n1, … and keep their names in an attribute.
    """
    ids, others = list(graph), list[str]()
    for attribute in ("name", "label", "id"):
        names = [str(data.get(attribute, "")).strip() for _, data in graph.nodes(data=True)]
        if not others and all(names) and len(set(names)) == len(ids):
            others = names
    are_made_up = others and all(re.fullmatch(r"n[0-9]+(::n[0-9]+)*", node) for node in ids)
    labels = labels_of(others if are_made_up else ids).tolist()
    if len(set(labels)) < len(ids):  # Such as 2 and 2.0, which GraphML declares as two nodes.
        return dict(zip(ids, ids, strict=True)), {}
    aliases = dict(zip(ids if are_made_up else others, labels, strict=False))
    return dict(zip(ids, labels, strict=True)), aliases
