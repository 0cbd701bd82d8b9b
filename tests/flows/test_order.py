"""The order of the steps, and the stages, as they follow from the declared tables."""

from collections import Counter

import pytest

from windledger.flows import order
from windledger.schemas.tables.catalog import STORED
from windledger.schemas.tables.curves import PLANT_CURVE
from windledger.tasks.step import Step


def step(name, **tables):
    return Step(name, list, print, **tables)


def names(steps):
    return [each.name for each in steps]


def test_steps_follow_the_writers_of_their_inputs_however_they_are_listed():
    steps = [
        step("last", reads=("b",), consults=("c",)),
        step("second", reads=("a",), writes=("b",)),
        step("consulted", writes=("c",)),
        step("first", consults=("b",), writes=("a",)),
    ]
    assert names(order.sort_steps(steps)) == ["consulted", "first", "second", "last"]


def test_steps_that_need_each_other_are_refused():
    steps = [step("x", reads=("a",), writes=("b",)), step("y", reads=("b",), writes=("a",))]
    with pytest.raises(ValueError, match="cycle: x, y"):
        order.sort_steps(steps)


def test_each_table_that_is_read_or_published_has_one_writer():
    written = Counter(table for each in order.PLANT_STEPS for table in each.writes)
    read = {table for each in order.PLANT_STEPS for table in (*each.reads, *each.consults)}
    assert {written[table] for table in (*written, *read, *STORED)} == {1}


@pytest.mark.parametrize(
    ("stage", "left_out"),
    [
        ("monitor", {"download-weather", "refit-curves", "train-forecasters", "issue-forecasts"}),
        ("forecast", {"refit-curves"}),
        ("refit", {"download-weather", "issue-forecasts"}),
        ("backfill", set()),
    ],
)
def test_a_stage_leaves_out_only_the_work_of_the_other_schedules(stage, left_out):
    assert set(names(order.PLANT_STEPS)) - set(names(order.steps_of(stage))) == left_out


def test_the_steps_for_a_table_are_its_writer_and_all_that_it_needs():
    assert names(order.steps_for(PLANT_CURVE)) == [
        "ingest",
        "merge",
        "review-credibility",
        "masts-and-events",
        "read-overrides",
        "relate-turbines",
        "find-direction-offsets",
        "select-reference-records",
        "fit-reference-curves",
    ]
