"""Faults seeded into a year of one real turbine, whose scatter no synthetic plant has."""

from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

from support.states import DAY, SPEC, classified, learn
from windledger.physics import air_density

MM82 = SPEC.model_copy(update={"rated_power_kw": 2050.0, "cut_in_ms": 3.5})


@pytest.fixture(scope="module")
def year():
    scada = pd.read_parquet(files("windledger.demo") / "data" / "scada.parquet")
    own = scada[scada["Wind_turbine_name"] == "R80711"].head(365 * DAY).reset_index()
    names = {"P_avg": "power", "Ws_avg": "wind", "Ot_avg": "temperature"}
    return own.rename(columns=names)[list(names.values())].astype(float)


def states_of(frame, reference):
    def air(records):
        return air_density(records["temperature"].fillna(10).to_numpy(), 955.0)

    envelope = learn(reference, MM82, density=air(reference))
    return classified(frame, envelope, spec=MM82, density=air(frame))["state"]


def test_a_healthy_year_is_nearly_all_normal(year):
    assert (states_of(year, year)[year["power"] > 50] == "normal").mean() > 0.99


def test_noisy_caps_at_a_new_level_in_each_block_are_found(year):
    random = np.random.default_rng(0)
    levels = np.where(random.random(1460) < 0.5, random.uniform(0.25, 0.8, 1460), np.inf)
    limit = 2050 * random.normal(np.repeat(levels, 36), 0.005)
    frame = year.assign(power=np.minimum(year["power"], limit))
    state, lost = states_of(frame, frame), year["power"] - frame["power"]
    assert (state[lost > 0.05 * 2050] == "curtailed").mean() > 0.9
    assert (state[(lost == 0) & (year["power"] > 50)] != "normal").mean() < 0.03


@pytest.mark.parametrize("left", [0.3, 0.6])
def test_heavy_icing_is_not_taken_for_a_cap(year, left):
    frame, iced = year.copy(), year.index // 72 % 30 == 29
    frame.loc[iced, "power"] *= left
    frame.loc[iced, "temperature"] = -3 + frame["temperature"] / 100
    assert (states_of(frame, year)[iced & (year["power"] > 100)] == "icing").mean() > 0.9


@pytest.mark.parametrize(("signal", "factor"), [("power", 0.9), ("wind", 1.05)])
def test_a_low_turbine_stays_normal(year, signal, factor):
    state = states_of(year.assign(**{signal: year[signal] * factor}), year)
    assert (state[year["power"] > 50] == "normal").mean() > 0.98


def test_power_in_steps_of_a_tenth_of_a_megawatt_is_not_capped(year):
    frame = year.assign(power=year["power"].round(-2))
    assert (states_of(frame, frame) == "curtailed").mean() < 0.002
