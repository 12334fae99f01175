"""Link tables mean what their authors meant, or we say that we cannot tell."""

import datetime
import io
import re
import sqlite3
import zipfile

import openpyxl
import pandas as pd
import polars
import pyarrow
import pytest

import robustsp as rsp
from robustsp.cli import run

pytestmark = pytest.mark.filterwarnings("error::robustsp.InputWarning")


def arcs(network, column):
    return [tuple(row) for row in network.arcs[["tail", "head", column]].to_numpy().tolist()]


def text(rows):
    return rows.replace(" / ", "\n") + "\n"


# A two-way road 1-2 and a one-way road from 2 to 3.
MIXED = [(1, 2, 4), (2, 3, 5), (2, 1, 4)]
DIRECTIONS = {
    "GMNS": ("link_id,from_node_id,to_node_id,directed,c / 7,1,2,0,4 / 8,2,3,1,5", MIXED),
    "GMNS in words": ("from,to,directed,c / 1,2,FALSE,4 / 2,3,TRUE,5", MIXED),
    "AequilibraE": ("a_node,b_node,direction,c / 1,2,0,4 / 3,2,-1,5", MIXED),
    "AequilibraE, no reversed": ("a_node,b_node,direction,c / 1,2,0,4 / 2,3,1,5", MIXED),
    "values by direction": (
        "a_node,b_node,direction,c_ab,c_ba / 1,2,0,4,6 / 3,2,-1,,5",
        [(1, 2, 4), (2, 3, 5), (2, 1, 6)],
    ),
    "pgRouting": (
        "source,target,cost,reverse_cost,c,oneway / 1,2,1,1,4,yes / 3,2,-1,1,5,no",
        MIXED,
    ),
    "Gephi": ("Source,Target,Type,c / 1,2,Undirected,4 / 2,3,Directed,5", MIXED),
    "OpenStreetMap": ("u,v,oneway,c / 1,2,no,4 / 3,2,-1,5", MIXED),
    "a blank": ("u,v,oneway,c / 1,2,,4 / 2,3,yes,5", MIXED),
    "HERE": ("u,v,DIR_TRAVEL,c / 1,2,B,4 / 3,2,T,5", MIXED),
    "SNAP": ("# Undirected graph: x / u,v,c / 1,2,4", [(1, 2, 4), (2, 1, 4)]),
    "Geofabrik": ("u,v,oneway,c / 1,2,B,4 / 3,2,T,5", MIXED),
    "listed both ways": (
        "u,v,oneway,c / 1,2,False,4 / 2,3,True,5 / 2,1,False,6",
        [(1, 2, 4), (2, 3, 5), (2, 1, 6)],
    ),
    "one road listed both ways": (
        "u,v,directed,c / 1,2,0,4 / 2,1,0,4 / 2,3,0,5",
        [(1, 2, 4), (2, 1, 4), (2, 3, 5), (3, 2, 5)],
    ),
    "another road opposite": (
        "u,v,directed,length,c / 1,2,0,1,4 / 2,1,0,2,9",
        [(1, 2, 4), (2, 1, 9), (2, 1, 4), (1, 2, 9)],
    ),
    "a loop": ("u,v,oneway,c / 1,1,no,4", [(1, 1, 4)]),
    "a compass": ("u,v,direction,type,c / 1,2,N,0,4 / 2,3,S,1,5", MIXED[:2]),
}


@pytest.mark.parametrize("name", DIRECTIONS)
def test_two_way_rows_are_added_after_the_files_own(save, name):
    rows, expected = DIRECTIONS[name]
    assert arcs(rsp.read_network(save(text(rows))), "c") == expected
    assert len(rsp.read_network(save(text(rows)), direction=False).arcs) == rows.count(" / ") - (
        "#" in rows
    )


@pytest.mark.parametrize("name", sorted(DIRECTIONS.keys() - {"SNAP", "AequilibraE, no reversed"}))
def test_a_dataframe_is_read_like_its_file_and_only_once(name):
    rows, expected = DIRECTIONS[name]
    network = rsp.Network(pd.read_csv(io.StringIO(text(rows))))
    saved = pd.read_csv(io.StringIO(network.arcs.to_csv(index=False)))
    assert arcs(network, "c") == arcs(rsp.Network(saved), "c") == expected
    assert arcs(rsp.Network(network.arcs[1:]), "c") == expected[1:]


@pytest.mark.parametrize(
    "rows",
    [
        "u,v,oneway / 1,2,T / 2,3,F",
        "u,v,oneway / 1,2,maybe / 2,3,no",
        "u,v,direction / 1,2,0 / 2,3,1",
        "u,v,directed / 1,2, / 2,3,0",
    ],
)
def test_an_unclear_direction_is_refused(save, rows):
    with pytest.raises(rsp.InputError, match=r"unclear which way.*option direction"):
        rsp.read_network(save(text(rows)))
    assert len(rsp.read_network(save(text(rows)), direction=False).arcs) == 2


@pytest.mark.parametrize(
    "rows",
    [
        "u,v,oneway / 1,3,N / 1,2,FT / 3,2,TF",
        "u,v,oneway / 1,3,reversible / 1,2,yes / 2,3,yes",
        "u,v,cost,reverse_cost / 1,3,-1,-1 / 1,2,1,-1 / 2,3,1,-1",
        "u,v,highway / 1,3,steps / 1,2,primary / 2,3,primary",
        "u,v,access / 1,3,private / 1,2,full / 2,3,",
    ],
)
def test_a_closed_row_is_closed_to_any_cost(save, rows):
    with pytest.warns(rsp.InputWarning, match="left out"):
        network = rsp.read_network(save(text(rows)))
    assert rsp.solve(rsp.BudgetedProblem(network, 1, 3, 1)).objective == 2


def test_the_column_of_directions_can_be_named(save, capsys):
    path = save(text("u,v,einbahn,c / 1,2,0,4 / 2,3,1,x"))
    network = rsp.read_network(path, direction="einbahn")
    with pytest.raises(rsp.InputError, match=r"row 3 \(2 -> 3\)"):
        rsp.BudgetedProblem(network, 2, 1, "c")
    with pytest.raises(rsp.InputError, match=r"unclear.*under 'c'"):
        rsp.read_network(path, direction="c")
    query = ["budgeted", str(path), "--source", "2", "--target", "1", "--cost", "1"]
    assert (run([*query, "--direction", "einbahn"]), run([*query, "--no-direction"])) == (0, 3)
    assert run([*query, "--direction", "einbahn", "--limit", "1=0.5"]) == 3


def test_a_value_for_a_row_holds_for_both_of_its_directions():
    table = pd.DataFrame({"u": [1, 2], "v": [2, 3], "oneway": [False, True], "c": [4, 5]})
    assert rsp.solve(rsp.BudgetedProblem(table, 2, 1, 2 * table["c"])).objective == 8
    table = table.assign(cost=1, reverse_cost=[7, -1])
    assert rsp.solve(rsp.BudgetedProblem(table, 2, 1, "cost")).objective == 7
    with pytest.raises(rsp.InputError, match="each of the 3 arcs"):
        rsp.BudgetedProblem(table, 2, 1, table["cost"])


CHAIN = [(1, 2, 4), (2, 3, 5)]
SAME = {
    "floats as labels": "u,v,c / 1,2.0,4 / 2,3.0,5",
    "a row behind #": "u,v,c / 1,2,4 / #1,3,1 / 2,3,5",
    "an id behind #": "id,u,v,c / 1,1,2,4 / #2,1,3,1 / 3,2,3,5",
    "a comment with commas": "u,v,c / 1,2,4 / # in May, by us, twice, at night / # a, b / 2,3,5",
    "% comments": "% made today / u,v,c / 1,2,4 / % a, b, c / 2,3,5",
    "a header in a comment": "# a graph from here to there / # u v c / 1 2 4 / 2 3 5",
    "a comment like a header": "# from, to, and so on / u;v;c / 1;2;4 / 2;3;5",
    "SNAP": "# Nodes: 3 / # FromNodeId\tToNodeId\tc / 1\t2\t4 / 2\t3\t5",
    "# as a column": "#,u,v,c / 1,1,2,4 / 2,2,3,5",
}


@pytest.mark.parametrize("name", SAME)
def test_rows_and_labels_as_people_write_them(save, name):
    assert arcs(rsp.read_network(save(text(SAME[name]))), "c") == CHAIN


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ("u,v,c / 1,2,4 / 2,3,5 / Total,,9", "row 4: it has totals"),
        ("u,v,c / 1,2,4 / 2,3,5 / ,,9", "row 4: it has totals"),
    ],
)
def test_other_rows_are_skipped_with_a_warning(save, rows, said):
    with pytest.warns(rsp.InputWarning, match=said):
        assert arcs(rsp.read_network(save(text(rows))), "c") == CHAIN


@pytest.mark.parametrize("units", [",,km,mph", "id,id,[km],(mi/h)"])
def test_a_row_of_units_is_followed(save, units):
    rows = f"u,v,length,maxspeed / {units} / 1,2,1.609344,60 / 2,3,2,60"
    assert rsp.add_travel_times(rsp.read_network(save(text(rows)))).arcs["seconds"][
        0
    ] == pytest.approx(60)
    with pytest.raises(rsp.InputError, match=r"furlongs.* is unknown"):
        rsp.add_travel_times(rsp.read_network(save(text(rows.replace("km", "furlongs")))))


def test_a_whole_row_behind_a_comment_sign_needs_a_word(save):
    path = save(text("road,u,v / #7,1,2 / M1,2,3"))
    with pytest.raises(rsp.InputError, match=r"row 2.*option comment"):
        rsp.read_network(path)
    assert [len(rsp.read_network(path, comment=each).arcs) for each in (True, False)] == [1, 2]


def test_labels_that_only_look_like_comments_or_totals_stay(save):
    network = rsp.read_network(save(text("u,v,c / a,#1,1 / #1,Total,1 / Total,b,1")))
    assert rsp.solve(rsp.BudgetedProblem(network, "a", "b", "c")).objective == 3


def test_numbers_and_text_as_labels_of_a_dataframe():
    table = pd.read_csv(io.StringIO(text("u,v,c / 1,2,1 / 2,Sink,1 / 1,Sink,9")))
    assert rsp.solve(rsp.BudgetedProblem(table, 1, "Sink", "c")).path == [1, 2, "Sink"]
    with pytest.raises(rsp.InputError, match="2 and '2' look alike"):
        rsp.Network(pd.DataFrame({"u": [1, "2"], "v": [2, "x"]}))


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        (["=B2", "=A2", "=C2"], "row 3: an end of this arc is a formula"),
        (["#N/A", "b", 1], "row 3 .* the tail is a spreadsheet's error"),
        (["b", "a", "=C2"], "row 3 .*a formula with no saved value"),
    ],
)
def test_cells_of_a_workbook_that_hold_no_value(tmp_path, row, fault):
    book = openpyxl.Workbook()
    for each in (["u", "v", "c"], ["a", "b", 1], row):
        book.active.append(each)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(rsp.InputError, match=fault):
        rsp.BudgetedProblem(rsp.read_network(tmp_path / "a.xlsx"), "a", "b", "c")


@pytest.mark.parametrize("labels", [str, object, "numbers"])
def test_rows_in_another_order_go_by_their_index(roads, labels):
    table = roads.arcs.astype({"tail": object, "head": object})
    for end in ("tail", "head"):
        numbers = table[end].map(roads.nodes.index)
        table[end] = numbers if labels == "numbers" else table[end].astype(labels)
    network = rsp.Network(table)
    ends, shuffled = (network.nodes[0], network.nodes[-1]), network.arcs.sort_values("time")
    right = rsp.solve(rsp.BudgetedProblem(network, *ends, "toll")).objective
    other, by_id = rsp.Network(shuffled), table.assign(link=table.index + 100)
    for roads, toll in [
        (network, shuffled["toll"]),
        (shuffled, shuffled["toll"]),
        (other, other.arcs["toll"] + 0),
        (other, table["toll"][::-1]),
        (by_id, by_id.set_index("link")["toll"][::-1]),
    ]:
        assert rsp.solve(rsp.BudgetedProblem(roads, *ends, toll)).objective == right
        assert rsp.solve(rsp.ScenarioProblem(roads, *ends, toll.to_frame())).objective == right
    with pytest.raises(rsp.InputError, match="to_numpy"):
        rsp.BudgetedProblem(shuffled, *ends, table["toll"])
    network.arcs = shuffled.reset_index(drop=True)
    with pytest.raises(rsp.InputError, match="were sorted"):
        rsp.BudgetedProblem(network, *ends, "toll")


def test_a_square_matrix(save):
    expected = [("a", "b", 1.5), ("b", "a", 0), ("b", "c", 2)]
    for rows in (
        ";a;b;c / a;0;1,5; / b;0;0;2 / c;;inf;0",
        "a b c / a 0 1.5 NA / b 0 0 2 / c NA NA 0",
    ):
        assert arcs(rsp.read_network(save(text(rows))), "weight") == expected
    matrix = pd.DataFrame([[3, 0], [0, 0]], index=[1, 2], columns=["2", "1"])
    with pytest.raises(rsp.InputError, match=r"1 zeros off its diagonal.*option zeros"):
        rsp.Network(matrix)
    assert arcs(rsp.Network(matrix, zeros="absent"), "weight") == [(1, 2, 3)]
    assert arcs(rsp.Network(matrix, zeros="free"), "weight") == [(1, 2, 3), (2, 1, 0)]
    assert arcs(rsp.Network(matrix // 3), "weight") == [(1, 2, 1)]


def test_durations_are_seconds(save):
    def total(cells):
        return rsp.solve(rsp.BudgetedProblem(chain, 1, 3, cells)).objective

    chain = rsp.read_network(save(text("u,v,c / 1,2,00:01:30 / 2,3,25:00:00.5")))
    assert total("c") == 90 + 90_000.5
    assert total(pd.to_timedelta([1, 2], "min")) == total([datetime.timedelta(0, 90)] * 2) == 180
    assert total(2.5) == 5
    for cells, fault in [(["1:30", "2:00"], "hours or minutes"), (["0:01:30", 4], "no unit")]:
        with pytest.raises(rsp.InputError, match=fault):
            total(cells)


@pytest.mark.parametrize("make", [polars.DataFrame, polars.LazyFrame, pyarrow.table])
def test_polars_and_arrow_tables(make):
    table = make({"from": ["a", "b"], "to": ["b", "c"], "c": [4, 5]})
    assert rsp.solve(rsp.BudgetedProblem(table, "a", "c", "c")).objective == 9


def test_coordinates_from_a_table_a_file_or_the_node_file_beside(save):
    expected, table = {1: (0.5, 2), 2: (3, 4)}, pd.DataFrame({"u": [1], "v": [2]})
    points = pd.DataFrame({"lat": [2, 4], "lon": [0.5, 3]}, index=["1", "2"])
    assert rsp.Network(table, coordinates=points).coordinates == expected
    nodes = save(text("node_id;x_coord;y_coord / 1;0,5;2 / 2;3;4 / 9;0;0"), "node.csv")
    other, links = save("u,v\n1,2\n"), save("u,v\n1,2\n", "link.csv")
    assert rsp.read_network(other).coordinates == {}
    assert rsp.read_network(other, coordinates=nodes).coordinates == expected
    assert (
        rsp.read_network(other, nodes).coordinates
        == rsp.read_network(links).coordinates
        == expected
    )
    save("a,b\n1,2\n", "node.csv")
    with pytest.raises(rsp.InputError, match=r"node\.csv.*option coordinates"):
        rsp.read_network(links)
    assert rsp.read_network(links, coordinates=False).coordinates == {}


def zipped():
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("link.csv", "u,v\n1,2\n")
    return stream.getvalue()


def database():
    connection = sqlite3.connect(":memory:")
    connection.execute("create table links (a_node, b_node)")
    return connection.serialize()


FOREIGN = {
    "a zip archive": zipped(),
    "an SQLite database": database(),
    "<net version": '<?xml version="1.0"?>\n<!-- by <netedit> -->\n<net version="1"></net>',
    "<network": '<?xml version="1.0"?><!DOCTYPE network SYSTEM "n.dtd"><network >',
}


@pytest.mark.parametrize("name", FOREIGN)
def test_a_format_that_we_do_not_read_is_named(save, name):
    with pytest.raises(rsp.InputError, match=f"this is .*{re.escape(name)}") as refusal:
        rsp.read_network(save(FOREIGN[name]))
    assert "encoding" not in str(refusal.value)


def test_gmns_arlington(data):
    network = rsp.read_network(data / "gmns" / "link.csv")
    assert (len(network.arcs), len(network.coordinates)) == (27 + 13, 20)
    assert rsp.solve(rsp.BudgetedProblem(network, 61, 21, "length")).path == [61, 21]


def test_a_list_of_arcs_with_no_header_is_not_taken_for_a_matrix(save):
    with pytest.raises(rsp.InputError, match="if there is no header"):
        rsp.read_network(save(text("1,2,3 / 2,3,1 / 3,1,9")))
