"""Makes the rows of issued forecasts, with their baselines and notes, and their CSV text."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windledger.columns import seconds_column
from windledger.forecast.base import Forecaster
from windledger.forecast.operation.outages import Outage
from windledger.forecast.operation.point_in_time import IssueInputs, PointInTimeData
from windledger.forecast.operation.prediction import Forecast, predict, screen
from windledger.forecast.operation.weather_runs import (
    BASES,
    CLIMATOLOGY,
    NO_RUN,
    PREVIOUS_RUN,
    KnownWeather,
)
from windledger.schemas.tables.forecast import BASELINES
from windledger.text import spreadsheet_safe
from windledger.timegrid import HOUR_S, from_seconds

_STAND_IN = "A reanalysis stands in for the weather forecast, so this flatters real skill."
_NAMED = 5  # stopped turbines that a note lists
_UTC = "%Y-%m-%dT%H:%M:%SZ"


def issue_forecasts(
    data: PointInTimeData,
    models: Mapping[str, Forecaster],
    times: Sequence[datetime],
    planned: Sequence[Outage],
    silent: Mapping[datetime, Sequence[str]],
) -> Iterator[tuple[datetime, dict[str, Any], list[str]]]:
    """Yield each issue time, its columns of `issued_forecasts`, and sentences for the user.

    `models` holds the `forecaster` and each baseline. The caller adds the columns that label it.
    `silent` has the turbines that had stopped reporting by each issue time.
    """
    main, climatology = models["forecaster"], models["climatology"]
    screened = [_screened(data, main, each) for each in data.issues(times, planned)]
    issues = [issue for issue, _ in screened]
    forecasts = predict(main, climatology, issues, data.settings.target)
    baselines = [predict(models[n], climatology, issues, "equivalent_turbine") for n in BASELINES]
    for number, (issue, findings) in enumerate(screened):
        general = [_STAND_IN] * data.is_reanalysis + findings + _stop_notes(issue.stopped)
        general += _stop_notes(issue.unreported, "No record yet, and so left out")
        unknown = [name for name in silent[times[number]] if name not in issue.stopped]
        general += _stop_notes(unknown, "Silent, and taken to run unless an outage is planned")
        by_basis = _fallback_notes(issue.weather)
        notes = [" ".join([*general, note]).strip() or None for note in by_basis]
        columns = _columns(data, issue, forecasts[number], notes)
        for name, each in zip(BASELINES, baselines, strict=True):
            columns[f"{name}_kw"] = each[number].quantiles_kw.ravel().round(3)
        yield times[number], columns, [*general, *filter(None, by_basis)]


def _screened(
    data: PointInTimeData, model: Forecaster, issue: IssueInputs
) -> tuple[IssueInputs, list[str]]:
    """Screen an issue's weather, and go back to earlier runs if they leave less to climatology."""
    weather, findings = screen(model, issue.weather)
    refused = (weather.basis == CLIMATOLOGY) & (weather.run != NO_RUN)
    if faulty := set(weather.run[refused].tolist()):
        earlier, remaining = screen(model, data.weather([from_seconds(weather.issued)], faulty)[0])
        if (earlier.basis == CLIMATOLOGY).sum() < (weather.basis == CLIMATOLOGY).sum():
            fault = f"The weather run of {from_seconds(max(faulty)):%Y-%m-%d %H:%M} UTC"
            weather, findings = earlier, [f"{fault} has faulty wind.", *remaining]
    return replace(issue, weather=weather), findings


def _stop_notes(
    stopped: Sequence[str], assumed: str = "Long stopped, and taken to stay so"
) -> list[str]:
    more = f" and {len(stopped) - _NAMED} more" if len(stopped) > _NAMED else ""
    names = ", ".join(stopped[:_NAMED]) + more
    return [f"{assumed}: {names}."] if stopped else []


def _fallback_notes(weather: KnownWeather) -> list[str]:
    """Return a sentence for each basis that was fallen back to, and empty text for others."""
    notes = [""] * len(BASES)
    if (weather.basis == PREVIOUS_RUN).any():
        fault = "is late" if weather.is_late else "does not serve every interval"
        notes[PREVIOUS_RUN] = f"The latest weather run {fault}, so an earlier one is used."
    if count := int((weather.basis == CLIMATOLOGY).sum()):
        notes[CLIMATOLOGY] = (
            f"{count} of {len(weather.valid)} intervals have no usable weather and get climatology."
        )
    return notes


def _columns(
    data: PointInTimeData, issue: IssueInputs, forecast: Forecast, notes: list[str | None]
) -> dict[str, Any]:
    weather, capacity, product = issue.weather, issue.capacity, data.product
    row = np.repeat(np.arange(len(weather.valid)), len(product.quantiles))
    basis, run = weather.basis[row], weather.run[row]
    return {
        "issued_at": seconds_column(np.full(len(row), weather.issued)),
        "valid_at": seconds_column(weather.valid[row]),
        "quantile": np.tile(product.quantiles, len(weather.valid)),
        "power_kw": forecast.quantiles_kw.ravel().round(3),
        "mean_power_kw": forecast.mean_kw[row].round(3),
        "available_kw": capacity.available_kw[row].round(3),
        "capacity_kw": capacity.total_kw[row].round(3),
        "step_minutes": np.full(len(row), product.step_minutes),
        "lead_h": (weather.valid[row] - weather.issued) / HOUR_S,
        "basis": pa.array(BASES).take(basis),
        "weather_issued_at": seconds_column(np.where(basis == CLIMATOLOGY, NO_RUN, run)),
        "note": pa.array(notes, pa.string()).take(basis),
    }


def forecast_csv(rows: pa.Table, plant_id: str, timezone: str) -> str:
    """Return one issue's rows of `forecasts` as CSV text, with a column for each quantile."""
    text, levels = io.StringIO(), pc.unique(rows["quantile"]).to_pylist()
    power = rows["power_kw"].to_numpy().reshape(-1, len(levels)).tolist()
    writer = csv.writer(text, lineterminator="\n")
    for row, quantiles in zip(rows[:: len(levels)].to_pylist(), power, strict=True):
        run = row["weather_issued_at"]
        cells = {
            "plant_id": spreadsheet_safe(plant_id),
            "product": row["product"],
            **{name: row[name].strftime(_UTC) for name in ("issued_at", "valid_at")},
            "valid_at_local": row["valid_at"].astimezone(ZoneInfo(timezone)).isoformat(),
            "mean_power_kw": row["mean_power_kw"],
            **{f"q{100 * level:g}_kw": kw for level, kw in zip(levels, quantiles, strict=True)},
            **{name: row[name] for name in ("available_kw", "model", "basis")},
            "weather_issued_at": run.strftime(_UTC) if run else "",
            **{flag: str(row[flag]).lower() for flag in ("is_reanalysis", "is_hindsight")},
            "note": spreadsheet_safe(row["note"] or ""),
        }
        writer.writerows([cells.values()] if text.tell() else [cells.keys(), cells.values()])
    return text.getvalue()
