import pytest
from pydantic import ValidationError

from windledger.schemas.config.forecast import ForecastSettings


def test_changing_one_key_of_a_built_in_product_keeps_its_others():
    products = ForecastSettings(products={"five_day": {"issue_times": ["09:00"]}}).products
    assert [(p.horizon_h, p.step_minutes, p.starts) for p in products.values()] == [
        (48, 60, "issue"),
        (120, 30, "midnight"),
    ]


def test_one_weather_source_needs_no_list():
    assert ForecastSettings(weather="gfs").weather == ["gfs"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model": "ensembel"}, "Did you mean 'ensemble'"),
        ({"products": {"dayahead": {"enabled": False}}}, "Did you mean 'day_ahead'"),
        ({"products": {"../x": {"horizon_h": 6}}}, "a-z, digits and underscores"),
        ({"products": {"day_ahead": {"quantiles": [10, 50]}}}, "less than 1"),
        ({"products": {"day_ahead": {"step_minutes": 25}}}, "divides a day"),
        ({"products": {"day_ahead": {"issue_times": ["09:00Z"]}}}, "local time"),
        ({"options": {"quantiles": [0.5]}}, "under products"),
        ({"training_days": 5}, "below min_training_days"),
    ],
)
def test_a_wrong_setting_is_refused_with_the_remedy(keys, message):
    with pytest.raises(ValidationError, match=message):
        ForecastSettings(**keys)
