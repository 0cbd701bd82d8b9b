import numpy as np
import pytest

from windledger.quality.events import EventCategories, covered_share
from windledger.schemas.config.events import EventsSource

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
    ("message", "category"),
    [
        ("Ice detected", "icing"),
        ("Ice detection OK", "info"),
        ("No ice detected", "info"),
        ("Stop reset", "info"),
        ("Frequency converter not ready", "fault"),
        ("Turbine reset : Power failure", "fault"),
    ],
)
def test_neither_a_pattern_nor_the_default_makes_a_loss_of_an_all_clear(message, category):
    settings = {"categories": RULES, "default_category": "fault"}
    source = EventsSource(kind="events", path="x", turbine="T1", columns=COLUMNS, **settings)
    assert EventCategories(source).of("5", message, None) == category
