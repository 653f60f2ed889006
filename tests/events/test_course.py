import numpy as np
import pytest

from controller.events.course import MAX_POINTS, Course


def test_random_patterns_are_averaged_in_power_and_serve_until_a_search_reads_others():
    course = Course()
    for reason, level_db in (("check", -50), ("random", -40), ("power", -30), ("power", -35)):
        course.add(reason, level_db)
    mean_db = 10 * np.log10((1e-5 + 1e-4) / 2)
    assert course.gain_db(-30) == pytest.approx(-30 - mean_db)
    assert [point.best_db for point in course.points()] == [-50, -40, -30, -30]
    course.end()
    course.add("hold", 0)
    assert len(course.points()) == 4
    course.add("power", -60)
    assert course.points() == [(1, -60, -60, False)]
    assert course.random_db == pytest.approx(mean_db)
    course.add("random", -3999)
    course.add("random", 3999)
    assert course.random_db == pytest.approx(3999 - 10 * np.log10(2))


def test_a_long_search_stays_small_and_keeps_its_best_and_its_last():
    course, levels = Course(), np.random.default_rng(0).normal(size=20_000)
    for level_db in levels:
        course.add("power", level_db)
    points = course.points()
    assert MAX_POINTS / 2 <= len(points) <= MAX_POINTS
    assert points[-1] == (len(levels), levels[-1], levels.max(), False)
    assert all(point.level_db == levels[point.number - 1] for point in points)
