import numpy as np
import pytest

from models.meters.breakpoints import breakpoints
from models.meters.segments import UNSORTED, Sizes, place
from models.meters.shapes import ARCHETYPES, Shapes, place_shape

BORDERS = [10, 100, 1000]


def path(levels):
    segment, straying = UNSORTED, 0
    for level in levels:
        segment, straying = place(level, BORDERS, segment, straying)
        yield segment


def test_a_customer_that_hovers_at_a_border_stays():
    assert set(path([95, 110, 90, 130, 95, 112, 114, 80])) == {"moderate"}


def test_a_customer_moves_on_a_second_bill_past_the_border_or_on_a_leap():
    assert list(path([90, 130, 130, 4])) == ["moderate", "moderate", "high", "low"]


def test_breakpoints_are_found_where_the_lines_change():
    x = np.arange(60.0)
    y = np.select([x < 12, x < 30, x < 51], [x, 20 + 3 * x, 200 - x], 300.0)
    assert breakpoints(x, y, np.ones(60), pieces=4, least_share=0.05) == [12, 30, 51]
    assert breakpoints(x, y, np.ones(60), pieces=4, least_share=0.3) == []


def test_borders_hold_still_on_a_steady_town_and_follow_one_that_changes():
    random, sizes, seen = np.random.default_rng(0), Sizes(), []
    for month in range(90):
        sizes.learn(random.lognormal(3, 1, 2000) * (1 if month < 30 else 4), np.ones(2000), month)
        seen.append(sizes.borders)
    assert seen[10] == seen[29]
    assert np.divide(seen[-1], seen[29]) == pytest.approx(4, rel=0.3)


def test_shapes_keep_their_names_while_their_centres_follow_the_customers():
    early, late = (np.roll(ARCHETYPES[name], 1) + ARCHETYPES[name] for name in ("morning", "evening"))
    early, late, shapes = (early / early.sum()).tolist(), (late / late.sum()).tolist(), Shapes()
    before = min(shapes.distances(early))
    shapes.learn([early, late] * 200)
    assert [place_shape(shapes.distances(each), None) for each in (early, late)] == ["morning", "evening"]
    assert min(shapes.distances(early)) < before / 5


def test_a_shape_changes_only_for_a_clearly_nearer_one():
    assert place_shape([1.0, 0.9, 2, 2, 2], "morning") == "morning"
    assert place_shape([1.0, 0.5, 2, 2, 2], "morning") == "daytime"
