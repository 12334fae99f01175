"""Every format, as it is published and as people save it."""

import gzip
import io
import math
import os
import random
import time
import zipfile

import networkx as nx
import openpyxl
import pandas as pd
import pytest

import robustsp as rsp

FUZZ_ROUNDS = int(os.environ.get("ROBUSTSP_FUZZ", "150"))
CLEAN = "tail,head,cost,risk\nZürich,NA,1.5,1200.25\nNA,007,0.125,3\n007,7,2,inf\n"
ARCS = [["Zürich", "NA", 1.5, 1200.25], ["NA", "007", 0.125, 3], ["007", "7", 2, math.inf]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")

TNTP = (
    "<NUMBER OF ZONES> 2\n<NUMBER OF NODES> 9\n<FIRST THRU NODE> 3\n<NUMBER OF LINKS> 5\n"
    "<END OF METADATA>\n\n~\tinit\tterm\tcap\tlen\tfft\tb\tpower\tspeed\ttoll\ttype\t;\n"
    "\t1\t2\t9\t1\t1\t.15\t4\t0\t0\t1\t;\n\t2\t4\t9\t1\t1\t.15\t4\t0\t0\t1;\n"
    "\t1\t3\t9\t5\t2\t.15\t4\t\t0\t1\t;\n~ a comment\n1 3 9 4 3 .15 4 0 0 1\n"
    "\t3\t4\t9\t1\t2\t.15\t4\t0\t0\t1\t;\n"
)
FLOWS = "3 4 1 2.5\n1 3 1 9\n1 3 1 3\n1 2 1 1\n2 4 1 1\n"
DIMACS = "c three arcs\np sp 4 3\na 1 2 5\na 2 3 1\na 1 3 7\n"
ORLIB = " 3 3 1\n 0\n 9\n 1\n 4\n 2\n 1 2 1 2\n 2 3 1 1\n 1 3 5 1\n"
GRAPHML = "\n".join(
    nx.generate_graphml(
        nx.MultiDiGraph(
            [(1, 2, {"length": "1.5"}), (1, 2, {"length": "0.5", "lanes": "['1', '2']"})]
        )
    )
)


def rows(network):
    return network.arcs.to_numpy().tolist()


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for name, content in sheets.items():
        sheet = book.create_sheet(name)
        for row in content:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


SHEET = [["Roads, 2026"], [], [None, "From", "To ", "cost", "risk"]]
SHEET += [
    [None, "Zürich", "NA", 1.5, 1200.25],
    [None, "NA", "007", "0,125", 3],
    [None, "007", 7, 2, "inf"],
]
SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32 unmarked": CLEAN.encode("utf-32-le"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned with spaces": CLEAN.replace(",", "   "),
    "decimal commas": EUROPEAN,
    "grouped thousands": EUROPEAN.replace("1200,25", "1.200,25"),
    "spaced thousands": EUROPEAN.replace("1200,25", "1\u00a0200,25"),
    "quoted thousands": CLEAN.replace("1200.25", '"1,200.25"'),
    "title and empty rows": "Roads, as of 2026\n,,,\n\n" + CLEAN.replace("\n", "\n,,,\n\n"),
    "separator hint": "sep=;\n" + EUROPEAN,
    "padding and case": CLEAN.replace("tail,head", "FROM,To").replace(",", " , "),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "comments": "# made by hand\n" + CLEAN + "# the end\n",
    "gzip": gzip.compress(CLEAN.encode()),
    "excel": workbook(notes=[["nothing here"]], roads=SHEET),
    "parquet": pd.DataFrame(ARCS, columns=["u", "v", "cost", "risk"]).to_parquet(),
}


@pytest.mark.parametrize("form", SAVED)
def test_saved_files_read_like_clean_ones_whatever_their_name(save, form):
    assert rows(rsp.read_network(save(SAVED[form], "arcs.dat"))) == ARCS


@pytest.mark.parametrize(
    ("town", "encoding"),
    [("Zürich", "cp1252"), ("Besançon", "latin-1"), ("Москва", "cp1251"), ("Łódź", "cp1250")],
)
def test_a_code_page_is_never_guessed(save, town, encoding):
    path = save(CLEAN.replace("Zürich", town).encode(encoding))
    with pytest.raises(rsp.InputError, match='encoding="cp1252"'):
        rsp.read_network(path)
    assert town in rsp.read_network(path, encoding=encoding).nodes


@pytest.mark.parametrize(
    ("text", "by_point", "by_comma"),
    [("u;v;a;b\n1;2;1.250;4\n", 1.25, 1250), ('u,v,a,b\n1,2,"1,250",4\n', 1250, 1.25)],
)
def test_an_ambiguous_number_names_the_option_once_it_is_used(save, text, by_point, by_comma):
    def cost(column, **options):
        return rsp.solve(
            rsp.BudgetedProblem(rsp.read_network(save(text), **options), 1, 2, column)
        ).objective

    with pytest.raises(rsp.InputError, match=r"row 2: in column 'a'.*option decimal"):
        cost("a")
    assert (cost("b"), cost("a", decimal="."), cost("a", decimal=",")) == (4, by_point, by_comma)


def test_another_column_settles_the_decimal_mark(save):
    assert rows(rsp.read_network(save("u;v;a;b\n1;2;1.250;0,5\n"))) == [[1, 2, 1250, 0.5]]
    assert rows(rsp.read_network(save("u;v;a;b\n1;2;1.250;0.5\n"))) == [[1, 2, 1.25, 0.5]]
    assert rows(rsp.read_network(save("u;v;a\n1;2;1,250\n"))) == [[1, 2, 1.25]]


def test_labels_stay_as_typed_and_whole_ones_answer_to_their_text(save):
    network = rsp.read_network(save(CLEAN))
    assert rsp.solve(rsp.BudgetedProblem(network, "NA", "007", "cost")).objective == 0.125
    assert rsp.solve(rsp.BudgetedProblem(network, "NA", 7, "cost")).path == ["NA", "007", "7"]
    numbered = rsp.read_network(save("u,v,a\n7,8,1\n"))
    assert rsp.solve(rsp.BudgetedProblem(numbered, "7", 8, "a")).path == [7, 8]
    with pytest.raises(rsp.InputError, match="no node called '007'"):
        rsp.BudgetedProblem(numbered, "007", 8, "a")


@pytest.mark.parametrize("other", ["Mary’s", "MARY'S", "Mary's.", "Ｍary's"])
def test_labels_that_look_alike_need_a_word(save, other):
    path = save(f"u,v\nA,Mary's\n{other},a\n")
    with pytest.raises(rsp.InputError, match=r"arcs\.csv.*option labels"):
        rsp.read_network(path)
    assert [len(rsp.read_network(path, labels=rule).nodes) for rule in ("loose", "exact")] == [3, 4]


def test_two_forms_of_unicode_are_one_label(save):
    table = pd.DataFrame({"u": ["A", "Zu\u0308rich"], "v": ["Z\u00fcrich", "B"]})
    for network in (rsp.Network(table), rsp.read_network(save(table.to_csv(index=False)))):
        assert rsp.solve(rsp.BudgetedProblem(network, "A", "B", 1)).objective == 2


@pytest.mark.parametrize(
    ("last", "expected"),
    [
        ("007,8,1.5,3", ["007", "8", 1.5, 3]),
        ("7.0,8,1.5,3", [7, 8, 1.5, 3]),
        ("NA,8,1.5,3", ["NA", "8", 1.5, 3]),
        ("7,8,1.5,003", [7, 8, 1.5, "003"]),
        ('7,8,"1,250.5",3', [7, 8, 1250.5, 3]),
        ("\n# a, long, long, long, remark\n7,8,1.5,3,,", [7, 8, 1.5, 3]),
        ("7,8,0.1234567890123456789,3", [7, 8, 0.1234567890123456789, 3]),
    ],
)
def test_a_row_far_below_the_header_is_read_as_typed(save, last, expected):
    network = rsp.read_network(save("u,v,a,b\n" + "6,7,0.5,2\n" * 150 + last))
    assert (len(network.arcs), network.arcs.astype(object).iloc[-1].tolist()) == (151, expected)


def test_a_bad_cell_is_named_by_file_row_column_and_value(save):
    network = rsp.read_network(save("Title\n\nu;v;a;b\n1;2;0,5;\n\n2;3;1,5 km;1\n"))
    with pytest.raises(
        rsp.InputError, match=r"arcs.csv, row 6 \(2 -> 3\), column 'a': '1,5 km' is not"
    ):
        rsp.BudgetedProblem(network, 1, 3, "a")
    with pytest.raises(rsp.InputError, match=r"row 4 \(1 -> 2\), column 'b': the value is missing"):
        rsp.BudgetedProblem(network, 1, 3, "b")


def test_options_for_tables(save):
    assert rows(rsp.read_network(save("5 1 2\n6 2 3\n"), columns=["a", "tail", "head"])) == [
        [5, 1, 2],
        [6, 2, 3],
    ]
    both = rsp.read_network(
        save("x:y:a\n1:2:5\n"), tail="x", head="Y", delimiter=":", undirected=True
    )
    assert rows(both) == [[1, 2, 5], [2, 1, 5]]
    two = save(workbook(old=[["u", "v"], [1, 2]], new=[["u", "v"], [3, 4]]))
    assert rows(rsp.read_network(two, sheet="new")) == [[3, 4]]
    with pytest.raises(rsp.InputError, match="option sheet"):
        rsp.read_network(two)


@pytest.mark.parametrize(
    "flows",
    [
        "From To Volume Cost\n" + FLOWS,
        "<END OF METADATA>\n~ Tail Head : Volume Cost ;\n"
        + FLOWS.replace("\n", " ;\n").replace("3 4 ", "3 4 : "),
    ],
)
@pytest.mark.parametrize(
    "text",
    [
        TNTP,
        TNTP.replace("\n", "\r\n"),
        TNTP.replace(">\n\n~", "> ~"),
        TNTP.replace("type", "type\tmore"),
    ],
)
def test_tntp_with_its_flow_and_node_files(save, text, flows):
    path, nodes = save(text, "T_net.tntp"), "node X Y ;\n1 0.5 2 ;\n"
    named = rsp.read_network(path, save(nodes, "xy.txt"), save(flows, "f.txt"))
    save(flows, "T_flow.tntp"), save(gzip.compress(nodes.encode()), "T_node.tntp.gz")
    for network in (named, rsp.read_network(path)):
        assert network.arcs["delay"].tolist() == [0, 0, 7, 0, 0.5]
        assert network.arcs["link_type"].tolist() == [1] * 5
        assert (network.zones, network.coordinates) == ({1, 2}, {1: (0.5, 2)})
        assert rsp.solve(rsp.BudgetedProblem(network, 1, 4, "length")).arcs == [3, 4]


def test_a_tntp_file_that_is_cut_short_is_refused(save):
    with pytest.raises(rsp.InputError, match="declares 6 links but has 5"):
        rsp.read_network(save(TNTP.replace("LINKS> 5", "LINKS> 6")))
    demands = "<TOTAL OD FLOW> 1.23457e+006\n<END OF METADATA>\nOrigin 1\n2 : 1234000; 3 : 567;\n"
    assert rsp.read_network(save(demands)).arcs["demand"].sum() == 1234567
    with pytest.raises(rsp.InputError, match="cut short"):
        rsp.read_network(save(demands.replace("3 : 567;", "")))


def test_several_dimacs_files_are_several_columns(save):
    files = save(DIMACS, "d.gr"), save(DIMACS.replace("1 3 7", "1 3 2"), "t.gr")
    network = rsp.read_network(*files, save("p aux sp co 4\nv 1 5 6\n", "x.co"))
    assert network.arcs[["d", "t"]].to_numpy().tolist() == [[5, 5], [1, 1], [7, 2]]
    assert (network.nodes, network.coordinates) == ((1, 2, 3, 4), {1: (5, 6)})
    with pytest.raises(rsp.InputError, match="row 5: this is not the arc"):
        rsp.read_network(files[0], save(DIMACS.replace("a 1 3", "a 3 1"), "t.gr"))


def test_graphml_with_text_attributes_and_repeated_ids(save):
    for text in (GRAPHML, GRAPHML.replace('id="1">\n      <data', 'id="0">\n      <data')):
        result = rsp.solve(rsp.BudgetedProblem(rsp.read_network(save(text)), 1, 2, "length"))
        assert (result.objective, result.edges) == (0.5, [(1, 2, 1)])


def test_or_library_counts_what_nodes_consume(save):
    result = rsp.solve(rsp.read_problem(save(ORLIB)))
    assert (result.objective, result.usage["r1"]["nominal"]) == (5, 4)
    assert rsp.solve(rsp.read_problem(save(ORLIB.replace(" 9\n", " 10\n")))).objective == 2


def zip_bomb():
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(70 << 20))
    return stream.getvalue()


REFUSED = {
    "the file is empty": lambda: " \n",
    "if there is no header, all with columns": lambda: "1,1,4\n2,2,4\n",
    "no arcs below the header": lambda: "u,v,a\n",
    "row 3: it has 4 cells under 3 column names": lambda: "u,v,a\n1,2,3\n2,3,1,5\n",
    "row 2 .* the head is missing": lambda: "u,v,a\n1,,3\n",
    "row 3: .*quotation mark": lambda: 'u,v,a\n1,2,3\n2,3,"4\n',
    "the lower limit of resource 1 is 2": lambda: ORLIB.replace(" 0\n", " 2\n"),
    "take 20 numbers, but it has 19": lambda: ORLIB[:-3],
    "declares 999,999,999,999 nodes": lambda: "p sp 999999999999 1\na 1 2 3\n",
    "declares 9,000,000 nodes and 1 arcs": lambda: "p sp 9000000 1\na 1 2 3\n",
    "declares 4,000,000,000 arcs": lambda: ORLIB.replace(" 3 3 1", " 3 4000000000 1"),
    "declares 50,000,000,000 links": lambda: TNTP.replace("LINKS> 5", "LINKS> 50000000000"),
    "row 12: it has 4 fields": lambda: TNTP.replace("1 3 9 4 3 .15 4 0 0 1", "1 3 9 4"),
    "unpacks to more than": lambda: gzip.compress(bytes(70 << 20), 1),
    "unpacks to more than its limit": zip_bomb,
    "gzip archive is damaged": lambda: gzip.compress(CLEAN.encode())[:-9],
    "defines XML entities": lambda: '<?xml version="1.0"?><!DOCTYPE g [<!ENTITY a "b">]><graphml/>',
    "save it as .xlsx": lambda: b"\xd0\xcf\x11\xe0" + bytes(99),
    "format version 5": lambda: '{"format": "robustsp-problem", "version": 5}',
}


@pytest.mark.parametrize("message", REFUSED)
def test_unusable_files_are_refused_at_once_with_the_cause(save, message):
    path, start = save(REFUSED[message]()), time.perf_counter()
    with pytest.raises(rsp.InputError, match=f"arcs.csv.*{message}"):
        rsp.read_network(path)
    assert time.perf_counter() - start < 3


def test_missing_files_folders_and_networks_given_as_problems(save, tmp_path):
    for path, message in [
        (tmp_path / "none", "No such file"),
        (tmp_path, "directory"),
        (save(CLEAN), "read_network"),
    ]:
        with pytest.raises(rsp.InputError, match=message):
            rsp.read_problem(path)


TOKENS = [
    *b'-1 0 1e999 nan inf 99999999999999999999999 1.5 " , ; : ~ < > { } [ ] null true'.split()
]
TOKENS += [b"", b"\n", b"\t", b"\0", b"\xff", b"[]", b"{}", b'""', "²".encode()]


def mutated(content, rng):
    content = bytearray(content)
    for _ in range(rng.randint(1, 4)):
        start = rng.randrange(len(content) + 1)
        piece = (
            content[rng.randrange(len(content) + 1) :][:20]
            if rng.random() < 0.2
            else rng.choice(TOKENS)
        )
        content[start : start + rng.choice([0, 1, 1, 2, 5, 30])] = piece
    return bytes(content)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name",
    [
        "clean",
        "decimal commas",
        "utf-16",
        "gzip",
        "excel",
        "parquet",
        "tntp",
        "flows",
        "dimacs",
        "orlib",
        "graphml",
        "json",
        "toml",
    ],
)
def test_damaged_files_raise_nothing_but_input_errors(save, samples, tmp_path, name):
    rsp.write_problem(samples["budgeted"], tmp_path / "problem.json")
    config = '[[instances]]\ngenerator = "grid"\nparameters = { rows = 2, gamma = [1, 2] }\n'
    config += 'seeds = [1]\n[[methods]]\nname = "mip"\nsolvers = ["highs"]\n'
    config += "options = { gap = 0.1 }\n[limits]\ntime = 1\n"
    texts = {
        "tntp": TNTP,
        "flows": FLOWS,
        "dimacs": DIMACS,
        "orlib": ORLIB,
        "graphml": GRAPHML,
        "toml": config,
    }
    original = (SAVED | texts | {"json": (tmp_path / "problem.json").read_bytes()})[name]
    original, rng, refused = (
        original.encode() if isinstance(original, str) else original,
        random.Random(name),
        0,
    )
    before = [save(TNTP, "net.tntp")] if name == "flows" else []
    for _ in range(FUZZ_ROUNDS):
        path = save(mutated(original, rng))
        try:
            if name == "toml":
                rsp.plan_experiment(path)
                continue
            network = rsp.read_network(*before, path)
            for column in network.arcs.columns if network.nodes else []:
                if column not in ("tail", "head"):
                    rsp.solve(
                        rsp.BudgetedProblem(
                            network, network.nodes[0], network.nodes[-1], str(column)
                        )
                    )
        except rsp.InputError:
            refused += 1
    assert refused > 0


@pytest.mark.filterwarnings("error")
def test_a_table_of_many_columns_is_read_with_no_warning(save):
    days = ",".join(f"day{number}" for number in range(150))
    network = rsp.read_network(save(f"tail,head,{days}\nA,B{',1.5' * 150}\n", "days.csv"))
    assert network.arcs[["tail", "head", "day149"]].to_numpy().tolist() == [["A", "B", 1.5]]
