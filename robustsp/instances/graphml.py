"""GraphML, also as OSMnx saves it: with every attribute as text."""

from __future__ import annotations

import io
import warnings
from xml.etree import ElementTree

from robustsp.instances.cells import Numbers, labels_of
from robustsp.instances.source import Source
from robustsp.network import Network, Origin


def read_graphml(source: Source) -> Network:
    import networkx as nx

    if b"<!ENTITY" in source.content.replace(b"\0", b""):
        raise source.error("it defines XML entities, which GraphML has no use for.")
    try:
        content = source.content if source.encoding is None else source.text
        root = ElementTree.fromstring(content.lstrip() if content[:1].isspace() else content)
        # networkx would merge parallel edges that share an id.
        seen = set()
        for edge in root.iterfind(".//{*}edge"):
            key = frozenset([edge.get("source"), edge.get("target")]), edge.get("id")
            directed_key = edge.get("source"), *key
            if directed_key in seen:
                edge.attrib.pop("id", None)
            seen.add(directed_key)
        with warnings.catch_warnings(action="ignore"):
            graph = nx.read_graphml(io.BytesIO(ElementTree.tostring(root)), force_multigraph=True)
    except Exception as error:  # Damaged GraphML fails in many ways inside networkx.
        raise source.error(
            f"it is not readable GraphML ({type(error).__name__}: {error})."
        ) from None
    if graph.number_of_edges() != len(root.findall(".//{*}edge")):
        raise source.error("some edges repeat the ends and the id of others.")
    for _, _, data in graph.edges(data=True):
        data |= graph.graph.get("edge_default", {}) | data
    labels = labels_of(list(graph)).tolist()
    if labels and isinstance(labels[0], int):
        graph = nx.relabel_nodes(graph, dict(zip(graph, labels, strict=True)))
    network = Network(graph, _origin=Origin(source.name))
    for name in network.arcs.columns[3:]:
        cells = network.arcs[name].astype(object).where(network.arcs[name].notna(), "").tolist()
        if any(isinstance(cell, str) and cell for cell in cells):
            network.arcs[name] = Numbers([cells], ".", ".").column(0)[0]
    return network
