from datetime import date

import pytest

from support import plant_config
from windledger.curves.operation.settings import turbine_periods, window_start
from windledger.schemas.config.plant import Plant
from windledger.schemas.fleet import Turbine

RESTART = date(2021, 6, 10)
PLANT = Plant.model_validate(
    plant_config(reference={"restarts": [{"turbine": "T1", "start": RESTART}]})
)


def periods(name, last):
    found = turbine_periods(
        PLANT, Turbine(name, "A", PLANT.turbine_types["A"]), date(2021, 1, 1), last
    )
    return [(str(period.start), str(period.end), period.serves_from) for period in found]


def test_a_restart_ends_the_period_before_once_its_turbine_has_a_record_from_it():
    whole_year = [("2021-01-01", "2021-12-31", date.min)]
    assert periods("T1", date(2021, 6, 9)) == periods("T2", RESTART) == whole_year
    assert periods("T1", RESTART) == [
        ("2021-01-01", "2021-06-09", date.min),
        ("2021-06-10", "2022-06-09", RESTART),
    ]


@pytest.mark.parametrize(
    ("name", "day", "start"),
    [
        ("T2", "2021-08-01", "2021-05-01"),
        ("T2", "2021-05-31", "2021-03-01"),  # there is no 31 February
        ("T1", "2021-06-10", "2021-03-10"),
        ("T1", "2021-08-01", "2021-06-10"),
    ],
)
def test_a_refit_window_goes_back_three_months_but_not_past_a_restart(name, day, start):
    turbine = Turbine(name, "A", PLANT.turbine_types["A"])
    assert str(window_start(PLANT, turbine, date.fromisoformat(day))) == start
