from datetime import UTC, date, datetime

import pytest

from windledger.monitoring.plant import EARLIEST_DAY, MonitoredPlant, ReferenceDays
from windledger.timegrid import from_day_number

FIRST = ReferenceDays(0, 99, EARLIEST_DAY)


def plant_of(references=None, last=None, as_of=None):
    spans = {"A": (datetime(2021, 1, 15, tzinfo=UTC), last)}
    neighbours = {"A": ["B"], "B": ["A"]}
    return MonitoredPlant("Europe/Paris", {"A": 1, "B": 1}, neighbours, references, spans, as_of)


def baselines_of_a(references):
    schedule = plant_of(references).schedule({"all": ("A", "B")})
    return [
        (entry.comparator, entry.training, entry.applied_in(range(400)))
        for entry in schedule
        if entry.turbine_id == "A"
    ]


def test_a_restarted_neighbour_is_not_used_until_its_new_reference_is_over():
    assert baselines_of_a({"A": [FIRST], "B": [FIRST, ReferenceDays(200, 249, 200)]}) == [
        (0, (0, 99), [(0, 99), (100, 399)]),
        (1, (0, 99), [(0, 99), (100, 199)]),
        (1, (200, 249), [(250, 399)]),
    ]


def test_a_neighbour_without_records_is_no_comparator():
    assert [comparator for comparator, *_ in baselines_of_a({"A": [FIRST]})] == [0]


@pytest.mark.parametrize(
    ("last", "as_of", "complete", "end"),
    [
        ("2021-01-31 22:40Z", None, date(2021, 1, 30), date(2021, 1, 31)),
        ("2021-01-31 22:50Z", None, date(2021, 1, 31), date(2021, 1, 31)),
        ("2021-01-31 22:40Z", "2021-02-03 12:00Z", date(2021, 2, 2), date(2021, 2, 2)),
    ],
)
def test_a_local_day_is_complete_with_its_last_record_or_a_later_as_of(last, as_of, complete, end):
    plant = plant_of({}, *(text and datetime.fromisoformat(text) for text in (last, as_of)))
    assert from_day_number(plant.last_complete_day) == complete
    assert from_day_number(list(plant.months().values())[-1][-1]) == end
