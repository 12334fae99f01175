"""Formats that we recognise and do not read, each with a way forward."""

from __future__ import annotations

import re

from robustsp.instances.source import Source

_NETWORKX = "Read it with networkx.{} and pass the graph to Network"
_XML = r"(?s)[^<]{{0,9}}(?:<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^>]*>|\s)*+<{}[\s>]"
_SIGNS = {
    r"SQLite format 3": (
        "an SQLite database",
        "Read its table of links with pandas.read_sql and pass that to Network with "
        "direction=True, or export it as CSV",
    ),
    r"BZh[1-9]1AY|\xfd7zXZ|7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd": (
        "an archive other than gzip",
        "Unpack it first",
    ),
    r"\s*+(\S++[ \t]++){{2}}\S++\s*?\n\s*+0{0}1{0}2\s".format(r"([ \t]++\S++){8}\s*?\n\s*+"): (
        "a file of pickups and deliveries in Li and Lim's layout",
        "No problem here can say that one stop must precede another",
    ),
    r"ARROW1": ("a Feather file", "Read it with pandas.read_feather and pass that to Network"),
    r"\x89HDF": ("an HDF5 or OMX file", "Pass its table or matrix to Network as a DataFrame"),
    r"\xd0\xcf\x11\xe0": ("an Excel 97 workbook, or a protected one", "Please save it as .xlsx"),
    r"\x80[\x04\x05]\x95": (
        "a pickle",
        "Load it yourself, if you trust it, and pass it to Network",
    ),
    _XML.format("osmChange"): ("a file of changes to OpenStreetMap", "Name an extract instead"),
    _XML.format("net"): ("a SUMO network", "Write its edges as CSV with SUMO's xml2csv.py"),
    _XML.format("network"): (
        "a MATSim network",
        'Read its links with pandas.read_xml(path, xpath=".//link") and pass them to Network',
    ),
    _XML.format("gexf"): ("GEXF", _NETWORKX.format("read_gexf")),
    r"(?i)\s*((creator|version|#).*+\s*+)*+graph\s*\[": ("GML", _NETWORKX.format("read_gml")),
    r"(?i)\s*((%|\*network).*+\s*+)*+\*vertices\b": ("Pajek", _NETWORKX.format("read_pajek")),
    r"(?i)\s*(strict\s+)?(di)?graph\b[^,;\n]*\{": ("DOT", _NETWORKX.format("nx_pydot.read_dot")),
}


def refuse_foreign(source: Source) -> None:
    """Raise an error that names the format, if it is one of these."""
    content = source.content
    start = content[:20_000].removeprefix(b"\xef\xbb\xbf").replace(b"\0", b"").decode("latin-1")
    if content.startswith(b"PK\x03\x04") and b"xl/" not in content:
        if b"opendocument.spreadsheet" in content[:200]:
            raise source.error("this is an OpenDocument spreadsheet. Save it as .xlsx or as CSV.")
        raise source.error("this is a zip archive. Unpack it, and name the file with the arcs.")
    for sign, (name, advice) in _SIGNS.items():
        if re.match(sign, start):
            raise source.error(f"this is {name}, which robustsp does not read. {advice}.")
