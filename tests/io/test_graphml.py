"""GraphML by its specification."""

import pytest

import robustsp as rsp

KEY = '<key id="w" for="edge" attr.name="w" attr.type="double"/>'
NODES = '<node id="a"/><node id="b"/><node id="c"/>'


def edge(source, target, weight=None, more=""):
    data = "" if weight is None else f'<data key="w">{weight}</data>'
    return f'<edge source="{source}" target="{target}" {more}>{data}</edge>'


def document(body, keys=KEY, default="directed"):
    start = '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">'
    return f'{start}{keys}<graph edgedefault="{default}">{body}</graph></graphml>'


def shortest(save, text, ends="ac"):
    return rsp.solve(rsp.BudgetedProblem(rsp.read_network(save(text)), *ends, "w"))


REST = edge("b", "c", 1) + edge("a", "c", 5)


@pytest.mark.parametrize("default", ["directed", "undirected"])
@pytest.mark.parametrize(("said", "length"), [("true", 5), ("1", 5), ("false", 2), ("0", 2)])
def test_an_edges_own_direction_counts(save, default, said, length):
    body = NODES + edge("b", "a", 1, f'directed="{said}"') + REST
    assert shortest(save, document(body, default=default)).objective == length


INNER = f'<graph edgedefault="undirected"><node id="b"/><node id="c"/>{edge("c", "b", 1)}</graph>'
DEFAULT = '<key id="w" for="all" attr.name="w" attr.type="double"><default>1</default></key>'
COUNT = '<key id="n" for="node" attr.name="streets" attr.type="int"/>'
VALID = {
    "nested": document(f'<node id="a"/><node id="g">{INNER}</node>{edge("a", "b", 1)}'),
    "a default for all": document(NODES + edge("a", "b") + REST, DEFAULT),
    "no name": document(NODES + edge("a", "b", 1) + REST, '<key id="w"/><key id="z" for="node"/>'),
    "an unused fault": document(
        '<node id="a"><data key="n">3.0</data></node>' + edge("a", "b", 1) + REST, KEY + COUNT
    ),
}


@pytest.mark.parametrize("name", VALID)
def test_valid_documents(save, name):
    assert shortest(save, VALID[name]).objective == 2


def test_a_fault_in_a_used_attribute_is_named(save):
    with pytest.raises(rsp.InputError, match="'slow' is not a number"):
        shortest(save, document(NODES + edge("a", "b", "slow") + REST))


def test_names_in_an_attribute_replace_made_up_ids_which_still_answer(save):
    nodes = "".join(
        f'<node id="n{n}"><data key="v">{name}</data></node>' for n, name in enumerate("xy")
    )
    text = document(nodes + edge("n0", "n1", 1), KEY + '<key id="v" for="node" attr.name="name"/>')
    assert shortest(save, text, "xy").path == shortest(save, text, ["n0", "n1"]).path == ["x", "y"]
