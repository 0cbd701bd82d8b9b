"""Makes forecasts and adds their rows to the lake."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import groupby

import numpy as np
import pyarrow as pa

from windledger.columns import seconds_column
from windledger.forecast.base import Forecaster
from windledger.forecast.operation.outages import Outage
from windledger.forecast.operation.products import Forecast, Situation, predict, screen
from windledger.forecast.operation.schedule import latest_issue
from windledger.forecast.operation.weather_runs import (
    BASES,
    CLIMATOLOGY,
    NO_RUN,
    PREVIOUS_RUN,
    KnownWeather,
)
from windledger.schemas.config.forecast import Product
from windledger.schemas.tables.forecast import BASELINES, ISSUED_FORECASTS
from windledger.tasks.context import Context
from windledger.tasks.forecast.inputs import read_models, read_situations, read_weather
from windledger.tasks.forecast.registry import Trained
from windledger.tasks.forecast.setup import Setup, issued_digests
from windledger.timegrid import from_seconds, month_of, to_seconds
from windledger.warehouse.lake.fingerprints import digest_of
from windledger.warehouse.lake.partition import conform
from windledger.warehouse.lake.rows import row_hashes

STAND_IN = "A reanalysis stands in for the weather forecast, so this flatters real skill."
_NAMED = 5


def add_forecasts(
    context: Context,
    setup: Setup,
    name: str,
    due: Mapping[datetime, Trained],
    planned: Sequence[Outage],
) -> dict[datetime, list[str]]:
    """Issue forecasts of one product and UTC month, and return what is to be said about each."""
    settings = context.plant.forecast
    product = settings.products[name]
    latest = latest_issue(product, context.plant.timezone, setup.now)
    # An earlier `as_of` makes an old issue time the latest, but not a live forecast.
    latest = max([latest, *issued_digests(context).get(name, {})])
    tables, remarks = {}, {}
    for trained, group in groupby(due, key=due.__getitem__):
        issues, models = list(group), read_models(context, trained)
        main, climatology = models["forecaster"], models["climatology"]
        found = read_situations(context, setup, product, issues, planned)
        screened = [_screened(context, setup, product, main, each.weather) for each in found]
        situations = [
            replace(each, weather=w) for each, (w, _) in zip(found, screened, strict=True)
        ]
        forecasts = predict(main, climatology, situations, settings.target)
        baselines = {
            key: predict(models[key], climatology, situations, "equivalent_turbine")
            for key in BASELINES
        }
        for number, (time, situation) in enumerate(zip(issues, situations, strict=True)):
            general = _general_remarks(setup, situation, screened[number][1])
            by_basis = _fallback_remarks(situation)
            remarks[time] = [*general, *filter(None, by_basis)]
            notes = [" ".join([*general, remark]).strip() or None for remark in by_basis]
            columns = _columns(product, situation, forecasts[number], notes)
            for key, each in baselines.items():
                columns[f"{key}_kw"] = each[number].quantiles_kw.ravel().round(3)
            labels = {
                "product": name,
                "model": settings.model,
                "model_id": trained.model_id,
                "is_reanalysis": setup.is_reanalysis,
                "is_hindsight": time != latest,
            }
            count = forecasts[number].quantiles_kw.size
            columns |= {key: pa.repeat(value, count) for key, value in labels.items()}
            tables[time] = conform(ISSUED_FORECASTS, columns)
    _append(context, name, tables)
    return remarks


def _screened(
    context: Context, setup: Setup, product: Product, model: Forecaster, known: KnownWeather
) -> tuple[KnownWeather, list[str]]:
    """Screen an issue's weather, and go back to earlier runs if they leave less to climatology."""
    weather, findings = screen(model, known)
    refused = (weather.basis == CLIMATOLOGY) & (known.run != NO_RUN)
    if not (faulty := set(known.run[refused].tolist())):
        return weather, findings
    (earlier,) = read_weather(context, setup, product, [from_seconds(known.issued)], faulty)
    earlier, remaining = screen(model, earlier)
    if (earlier.basis == CLIMATOLOGY).sum() >= (weather.basis == CLIMATOLOGY).sum():
        return weather, findings
    run = f"{from_seconds(max(faulty)):%Y-%m-%d %H:%M}"
    return earlier, [f"The weather run of {run} UTC has faulty wind.", *remaining]


def _general_remarks(setup: Setup, situation: Situation, findings: list[str]) -> list[str]:
    remarks = [STAND_IN] * setup.is_reanalysis + findings
    if stopped := situation.stopped:
        more = f" and {len(stopped) - _NAMED} more" if len(stopped) > _NAMED else ""
        remarks.append(f"Long stopped, and taken to stay so: {', '.join(stopped[:_NAMED])}{more}.")
    return remarks


def _fallback_remarks(situation: Situation) -> list[str]:
    """Return a sentence for each basis that was fallen back to, and empty text for others."""
    weather, remarks = situation.weather, [""] * len(BASES)
    if (weather.basis == PREVIOUS_RUN).any():
        fault = "is late" if weather.is_late else "does not serve every interval"
        remarks[PREVIOUS_RUN] = f"The latest weather run {fault}, so an earlier one is used."
    if count := int((weather.basis == CLIMATOLOGY).sum()):
        remarks[CLIMATOLOGY] = (
            f"{count} of {len(weather.valid)} intervals have no usable weather and get climatology."
        )
    return remarks


def _columns(
    product: Product, situation: Situation, forecast: Forecast, notes: list[str | None]
) -> dict[str, object]:
    weather, capacity = situation.weather, situation.capacity
    row = np.repeat(np.arange(len(weather.valid)), len(product.quantiles))
    basis = weather.basis[row]
    return {
        "issued_at": seconds_column(np.full(len(row), weather.issued)),
        "valid_at": seconds_column(weather.valid[row]),
        "quantile": np.tile(product.quantiles, len(weather.valid)),
        "power_kw": forecast.quantiles_kw.ravel().round(3),
        "mean_power_kw": forecast.mean_kw[row].round(3),
        "available_kw": capacity.available_kw[row].round(3),
        "capacity_kw": np.full(len(row), round(capacity.total_kw, 3)),
        "step_minutes": np.full(len(row), product.step_minutes),
        "lead_h": (weather.valid[row] - weather.issued) / 3600,
        "basis": pa.array(BASES).take(basis),
        "weather_issued_at": seconds_column(
            np.where(basis == CLIMATOLOGY, NO_RUN, weather.run[row])
        ),
        "note": pa.array(notes, pa.string()).take(basis),
    }


def _append(context: Context, name: str, tables: Mapping[datetime, pa.Table]) -> None:
    """Replace the month's partition by its rows plus those of the issues that it lacks."""
    lake, month = context.lake, month_of(next(iter(tables)))
    stamp = lake.metadata(ISSUED_FORECASTS, month, name)
    issues = dict(stamp.notes["issues"]) if stamp else {}
    pieces = [lake.read(ISSUED_FORECASTS, [month], part=name)]
    for time, table in tables.items():
        if (key := str(to_seconds(time))) not in issues:
            issues[key] = f"{int(row_hashes(table).sum()):016x}"
            pieces.append(table)
    data = pa.concat_tables(pieces).combine_chunks().sort_by("issued_at")
    lake.write(ISSUED_FORECASTS, data, digest_of(issues), month, name, {"issues": issues})
