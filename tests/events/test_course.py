import numpy as np
import pytest

from controller.config.goal import Goal
from controller.events.course import MAX_POINTS, Course, goal_in_words


def test_random_patterns_are_averaged_in_power_and_serve_until_a_search_reads_others():
    course = Course(Goal())
    for reason, level_db in (("check", -50), ("random", -40), ("power", -30), ("power", -35)):
        course.add(reason, [level_db])
    mean_db = 10 * np.log10((1e-5 + 1e-4) / 2)
    assert course.random_db == pytest.approx(mean_db)
    assert [point.best_db for point in course.points()] == [-50, -40, -30, -30]
    course.end()
    course.add("hold", [0])
    assert len(course.points()) == 4
    course.add("power", [-60])
    assert course.points() == [(1, -60, -60, False)]
    assert course.random_db == pytest.approx(mean_db)
    course.add("random", [-3999])
    course.add("random", [3999])
    assert course.random_db == pytest.approx(3999 - 10 * np.log10(2))


def test_readings_are_scored_by_the_goal_and_each_receiver_is_averaged_before_it():
    course = Course(Goal(strong=[1], weak=[0], floor_db=-80))
    for reason, powers_db in (("random", [-50, -60]), ("random", [-60, -50]), ("power", [-99, -45])):
        course.add(reason, powers_db)
    course.add("script", [-40])  # it lacks receiver 1
    assert [point.score_db for point in course.points()] == [-10, 10, 35]
    course.add("random", [-300, -50])
    assert course.random_db == pytest.approx(10 * np.log10(2.1 / 1.1))
    assert goal_in_words(course.goal) == "receiver 1 strong; receiver 0 weak, down to -80 dB"


def test_a_long_search_stays_small_and_keeps_its_best_and_its_last():
    course, levels = Course(Goal()), np.random.default_rng(0).normal(size=20_000)
    for level_db in levels:
        course.add("power", [level_db])
    points = course.points()
    assert MAX_POINTS / 2 <= len(points) <= MAX_POINTS
    assert points[-1] == (len(levels), levels[-1], levels.max(), False)
    assert all(point.score_db == levels[point.number - 1] for point in points)
