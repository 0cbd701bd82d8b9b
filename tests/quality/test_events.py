import numpy as np
import pytest
from pydantic import ValidationError

from windledger.quality.events import EventCategories, covered_share, status_meaning
from windledger.schemas.config.events import EventsSource
from windledger.schemas.config.monitoring import StatusMeanings

COLUMNS = {"start": "a", "code": "b", "message": "c", "label": "d"}
RULES = {
    "fault": {"codes": ["100..199", "E*"], "labels": ["Stop"]},
    "maintenance": ["8", "150"],
    "icing": {"messages": ["*ice detect*"]},
}


@pytest.mark.parametrize(
    ("row", "category"),
    [
        (("008", None, None), "maintenance"),
        (("8.0", None, None), "maintenance"),
        (("80", None, None), "info"),
        (("199", None, None), "fault"),
        (("150", None, "Stop"), "maintenance"),
        (("e12", None, None), "fault"),
        (("5", "Rotor  ICE detected", "Stop"), "icing"),
        (("5", "Other", "stop"), "fault"),
        (("5", None, "Grid"), "grid"),
        (("5", None, None, True), "curtailed"),
    ],
)
def test_codes_decide_before_messages_and_messages_before_labels(row, category):
    source = EventsSource(kind="events", path="x", turbine="T1", columns=COLUMNS, categories=RULES)
    assert EventCategories(source).of(*row) == category


@pytest.mark.parametrize("seed", range(5))
def test_cover_equals_a_count_of_the_covered_ticks(seed):
    random = np.random.default_rng(seed)
    row, start = random.integers(0, 3, 15), random.integers(-30, 130, 15)
    end = start + random.integers(0, 35, 15)
    ticks = np.zeros((3, 120))
    for at, first, last in zip(row, start.clip(0), end.clip(0), strict=True):
        ticks[at, first:last] = 1
    share = covered_share(row, start, end, (3, 12), 10)
    np.testing.assert_allclose(share, ticks.reshape(3, 12, 10).mean(axis=2))


@pytest.mark.parametrize(
    ("value", "meaning"),
    [
        ("OK", "normal"),
        ("3", "normal"),
        ("No error", "normal"),
        ("In service", "normal"),
        ("Default mode", "normal"),
        ("Stop: wind too low", "normal"),
        ("FAULT", "stopped"),
        ("Manual_Stop", "stopped"),
        ("Service", "stopped"),
        ("Curtailed by grid operator", "curtailed"),
        ("Ice stop", "icing"),
    ],
)
def test_an_unlisted_status_is_read_by_its_words(value, meaning):
    assert status_meaning(value, StatusMeanings()) == meaning


def test_listing_the_normal_values_makes_every_other_a_stop():
    meanings = StatusMeanings(normal=["1", "run*"], curtailed=["Run limited"])
    found = [status_meaning(value, meanings) for value in ("1.0", "RUNNING", "run limited", "10")]
    assert found == ["normal", "normal", "curtailed", "stopped"]


def test_a_value_cannot_have_two_meanings():
    with pytest.raises(ValidationError, match="'ok' is under normal and stopped"):
        StatusMeanings(normal=["OK"], stopped=["ok"])
