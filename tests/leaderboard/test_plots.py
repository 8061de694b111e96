import itertools
import math

import pytest

from dt_gym.pictures.scores import Mark, Point, draw_scores, plot_points


def test_a_dot_and_its_interval_stand_at_their_values():
    points = [Point(1, 1e-3, 0.2, False, (0.1, 0.3)), Point(2, 9, 1, True)]
    axes = plot_points(points, "seconds", "score", log_x=True)
    dots, intervals = axes.collections
    assert dots.get_offsets().tolist() == [[1e-3, 0.2], [9, 1]]
    assert intervals.get_segments()[0].tolist() == [[1e-3, 0.1], [1e-3, 0.3]]
    assert axes.get_xscale() == "log"
    assert axes.get_ylim()[0] < 0.1


def test_equal_results_give_an_equal_picture():
    marks = [Mark(0, 0.5, (0.4, 0.6), False)]
    assert draw_scores(marks) == draw_scores(marks) != draw_scores([])


@pytest.mark.parametrize("count", [0, 1, 12])
@pytest.mark.parametrize("value", [0, 0.9, 1e9])
def test_the_numbers_of_equal_methods_do_not_cover_each_other(count, value):
    axes = plot_points([Point(n, value, value, True) for n in range(count)], "x", "y")
    places = [axes.transData.transform(number.get_position()) for number in axes.texts]
    assert len(places) == count
    assert all(math.dist(a, b) > 16 for a, b in itertools.combinations(places, 2))
