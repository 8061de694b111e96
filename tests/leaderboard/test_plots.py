import itertools
import math
from xml.etree import ElementTree

import pytest

from dt_gym.pictures.scores import Mark, Point, draw_points, draw_scores


def shapes(svg, tag):
    return ElementTree.fromstring(svg).findall(f"{{*}}{tag}")


def test_a_dot_lies_on_the_ticks_of_its_values():
    marks = [
        Mark(s, score, (score, score), False) for s, score in [(1e-3, 0.2), (0.1, 0.6), (9, 1)]
    ]
    svg = draw_scores(marks)
    dot, ticks = shapes(svg, "circle")[1], {text.text: text for text in shapes(svg, "text")}
    assert dot.get("cx") == ticks["0.1"].get("x")
    assert float(dot.get("cy")) == pytest.approx(float(ticks["0.6"].get("y")) - 4, abs=0.11)


@pytest.mark.parametrize("count", [0, 1, 12])
@pytest.mark.parametrize("value", [0, 0.9, 1e9])
def test_the_numbers_of_equal_methods_do_not_cover_each_other(count, value):
    svg = draw_points([Point(n, value, value, True) for n in range(count)], "x", "y")
    corners = [(float(badge.get("x")), float(badge.get("y"))) for badge in shapes(svg, "rect")]
    assert len(corners) == count
    assert all(math.dist(a, b) > 16 for a, b in itertools.combinations(corners, 2))
