from datetime import date

import pytest

from support import plant_config
from windledger.curves.operation.settings import turbine_periods, window_start
from windledger.schemas.config.plant import Plant
from windledger.schemas.fleet import DatedType, Turbine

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


@pytest.mark.parametrize(
    ("changed", "commissioned", "expected"),
    [
        ("2020-06-01", None, [("2021-03-01", "2021-06-30")]),  # before its records
        ("2021-02-01", None, [("2021-01-01", "2021-01-31"), ("2021-03-01", "2021-06-30")]),
        ("2021-05-01", None, [("2021-03-01", "2021-04-30"), ("2021-05-01", "2022-04-30")]),
        ("2030-01-01", "2021-04-01", [("2021-04-01", "2021-06-30")]),
        ("2030-01-01", "2021-06-20", [("2021-06-20", "2022-06-19")]),
    ],
)
def test_a_reference_period_is_of_one_machine_in_service(changed, commissioned, expected):
    reference = type(PLANT.reference)(start=date(2021, 3, 1), end=date(2021, 6, 30))
    plant, spec = PLANT.model_copy(update={"reference": reference}), PLANT.turbine_types["A"]
    born = commissioned and date.fromisoformat(commissioned)
    changes = (DatedType(date.fromisoformat(changed), "A", spec),)
    turbine = Turbine("T1", "A", spec, commissioned=born, changes=changes)
    found = turbine_periods(plant, turbine, born or date(2021, 1, 1), date(2023, 1, 1))
    assert [(str(period.start), str(period.end)) for period in found] == expected
