from datetime import timedelta

import numpy as np
import pyarrow as pa
import pytest

from windledger.columns import seconds_column
from windledger.forecast.operation.prediction import weather_frame
from windledger.forecast.operation.weather_runs import (
    CLIMATOLOGY,
    LATEST_RUN,
    NO_RUN,
    PREVIOUS_RUN,
    REANALYSIS,
    WeatherArchive,
    source_spans,
)

H = 3600
U, V, T = ("site", "u_100m_ms"), ("site", "v_100m_ms"), ("site", "temperature_2m_c")


def table(runs, extra=()):
    """Runs as {issue hour: valid hours}. u is the valid hour, and v the issue hour."""
    rows = [
        (column, NO_RUN if issued is None else issued * H, hour * H, value)
        for issued, hours in runs.items()
        for hour in hours
        for column, value in enumerate((hour, issued or 0))
    ]
    column, issued, valid, value = np.array([*rows, *extra], np.int64).reshape(-1, 4).T
    labels = {
        "source": ["gfs"] * len(value),
        "point": ["site"] * len(value),
        "variable": [(U, V, T)[number][1] for number in column],
    }
    return pa.table(
        {name: pa.array(texts, pa.string()).dictionary_encode() for name, texts in labels.items()}
        | {"issued_at": seconds_column(issued), "ts": seconds_column(valid), "value": value * 1.0}
    )


def archive(runs, delay_h=0, extra=()):
    return WeatherArchive(table(runs, extra), timedelta(hours=delay_h))


def known(source, issue_h, count, step_s=H, stand_in=False):
    return source.known_at(issue_h * H, issue_h * H + step_s * np.arange(count), step_s, stand_in)


@pytest.mark.parametrize(("step_s", "expected"), [(H, [6.5, 7.5]), (H // 2, [6.25, 6.75])])
def test_three_hourly_wind_is_interpolated_to_the_middle_of_each_interval(step_s, expected):
    weather = known(archive({0: range(0, 13, 3)}), 6, 2, step_s)
    assert weather.values[U] == pytest.approx(expected)


@pytest.mark.parametrize(("issue_h", "run_h"), [(10, 0), (11, 6)])
def test_a_run_is_usable_only_from_its_start_plus_the_delay(issue_h, run_h):
    weather = known(archive({0: range(48), 6: range(6, 54)}, delay_h=5), issue_h, 3)
    assert weather.values[V].tolist() == [run_h] * 3
    assert set(weather.basis) == {LATEST_RUN}


def test_a_short_run_is_completed_by_the_previous_one_and_then_by_climatology():
    weather = known(archive({0: range(12), 6: range(6, 9)}), 6, 8)
    assert weather.basis.tolist() == [LATEST_RUN] * 3 + [PREVIOUS_RUN] * 3 + [CLIMATOLOGY] * 2
    assert weather.run.tolist() == [6 * H] * 3 + [0] * 3 + [NO_RUN] * 2
    assert not weather.is_late


@pytest.mark.parametrize(("issue_h", "basis"), [(22, LATEST_RUN), (23, PREVIOUS_RUN)])
def test_a_run_is_late_once_the_next_should_have_been_available(issue_h, basis):
    source = archive({start: range(start, start + 48) for start in (0, 6, 12)}, delay_h=5)
    assert set(known(source, issue_h, 3).basis) == {basis}


def test_a_long_hole_in_a_run_is_not_interpolated_over():
    weather = known(archive({0: [0, 1, 12, 13]}), 0, 13)
    assert np.flatnonzero(weather.basis != CLIMATOLOGY).tolist() == [0, 1, 11, 12]


def test_a_variable_at_a_coarser_step_is_interpolated_by_itself():
    source = archive({0: range(7)}, extra=[(2, 0, 0, 10), (2, 0, 6 * H, 22)])
    assert known(source, 0, 3).values[T] == pytest.approx([11, 13, 15])


def test_a_reanalysis_serves_only_when_asked_to_stand_in():
    source = archive({None: range(24)})
    assert set(known(source, 6, 3).basis) == {CLIMATOLOGY}
    assert set(known(source, 6, 3, stand_in=True).basis) == {REANALYSIS}


def test_a_source_spans_the_starts_of_its_runs_and_the_values_of_its_reanalysis():
    spans = source_spans(table({6: range(6, 30), 12: range(12, 36), None: range(2, 5)}))
    assert spans == {
        "gfs": {"runs": [6 * H, 12 * H], "reanalysis": [2 * H, 4 * H], "has_wind": True}
    }
    assert not source_spans(table({}, extra=[(2, 0, 0, 10)]))["gfs"]["has_wind"]


def test_no_weather_at_all_gives_climatology():
    assert set(known(archive({}), 6, 3).basis) == {CLIMATOLOGY}


def test_another_source_becomes_extra_points_of_the_frame():
    main, other = known(archive({0: range(9)}), 6, 2), known(archive({3: range(9)}), 6, 2)
    frame = weather_frame([main.joined("icon", other)])
    assert frame.groupby("point")["v_100m_ms"].max().to_dict() == {"icon/site": 3, "site": 0}
