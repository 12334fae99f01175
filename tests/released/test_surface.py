"""A program written against a release keeps working: the public surface may only grow."""

from pathlib import Path

import pytest
import surface

RELEASES = sorted(Path(__file__).parent.glob("surface-*.txt"))


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_nothing_released_has_gone_and_nothing_more_is_required(release):
    then, now = set(release.read_text(encoding="utf-8").splitlines()), set(surface.facts())
    assert sorted(fact for fact in then - now if " requires " not in fact) == []
    known = {fact.split(" takes ")[0] for fact in then if " takes " in fact}
    demands = [fact.partition(" requires ") for fact in now - then]
    assert ["".join(demand) for demand in demands if demand[1] and demand[0] in known] == []


def test_the_first_release_is_recorded():
    assert "solve takes time_limit in position 3" in RELEASES[0].read_text(encoding="utf-8")
