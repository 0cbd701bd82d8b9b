"""Give each month's records their state and expected power, and sum them into the account."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from datetime import date, timedelta
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from windledger.columns import TurbineRows
from windledger.curves.served import ServedCurve
from windledger.monitoring.account import Entries, binned_account, daily_account, daily_quality
from windledger.quality.air import DENSITY_SOURCES
from windledger.quality.states.classify import classify
from windledger.quality.states.envelope import Envelope
from windledger.quality.states.flags import POWER_FAULT, STATES, Flag, flag_labels, flagged, labels
from windledger.quality.states.level import MEMORY_DAYS
from windledger.quality.substitutes import WIND_SOURCES
from windledger.schemas.config.monitoring import MonitoringSettings
from windledger.schemas.tables.curves import REFERENCE
from windledger.schemas.tables.measurements import SCADA, WEATHER
from windledger.schemas.tables.met import EVENT_MONTHS, MET_SENSORS
from windledger.schemas.tables.monitoring import (
    ACCOUNT_BY_BIN,
    ACCOUNT_DAILY,
    ENVELOPES,
    SCADA_10MIN,
)
from windledger.tasks.context import Context
from windledger.tasks.curves.served import reference_curves, reference_digest
from windledger.tasks.states.grids import Window
from windledger.tasks.states.records import Fleet, Prepared, fleet_digest, window_digest
from windledger.tasks.states.reference_records import envelopes_digest, read_envelopes
from windledger.tasks.step import Job, Step
from windledger.timegrid import INTERVAL_US, add_months, first_day, local_day, to_microseconds
from windledger.warehouse.lake.fingerprints import fingerprint

_OUTPUTS = (SCADA_10MIN, ACCOUNT_DAILY, ACCOUNT_BY_BIN)
_AS_MEASURED = ("power_kw", "wind_speed_ms", "temperature_c", "wind_direction_deg", "pitch_deg")

_Columns = dict[str, NDArray[Any]]


def _plan(context: Context) -> list[Job]:
    if (days := context.days()) is None:
        return []
    settings, firsts = fleet_digest(context), _first_days(context)
    jobs = []
    for month in context.months():
        shown, read = _windows(context, month, days[1])
        mark = fingerprint(
            settings,
            window_digest(context, read),
            envelopes_digest(context, shown.last),
            reference_digest(context, month),
            {name: str(max(day, shown.first)) for name, day in firsts.items() if day <= shown.last},
            _prices(context, shown),
        )
        if not all(context.lake.is_fresh(table, mark, month) for table in _OUTPUTS):
            jobs.append(Job(month, mark, month))
    return jobs


def _first_days(context: Context) -> dict[str, date]:
    zone = context.plant.timezone
    return {name: local_day(first, zone) for name, (first, _) in context.scada_spans().items()}


def _windows(context: Context, month: str, last_day: date) -> tuple[Window, Window]:
    """Return the month's days so far, without and with the earlier days that states depend on."""
    first, zone = first_day(month), context.plant.timezone
    last = min(first_day(add_months(month, 1)) - timedelta(1), last_day)
    return Window(first, last, zone), Window(first - timedelta(MEMORY_DAYS), last, zone)


def _prices(context: Context, window: Window) -> tuple[list[float], str | None]:
    if (tariff := context.plant.tariff) is None:
        return [], None
    return [tariff.price_on(day) for day in window.dates], tariff.currency


def _build(context: Context, job: Job) -> None:
    days = context.days()
    assert job.month and days
    shown, read = _windows(context, job.month, days[1])
    firsts = {name: day for name, day in _first_days(context).items() if day <= shown.last}
    fleet = Fleet(context, read, list(firsts))
    envelopes, curves = read_envelopes(context), reference_curves(context)
    prices, currency = _prices(context, shown)
    calendar: _Columns = {"day": np.array(shown.dates, "datetime64[D]")}
    if currency:
        calendar |= {"price_per_mwh": np.array(prices), "currency": np.full(len(prices), currency)}

    records, daily, by_bin = TurbineRows(), TurbineRows(), TurbineRows()
    for name, first in firsts.items():
        turbine = fleet.prepare(name)
        judged = _judge(turbine, envelopes[name], curves[name], read, context.plant.monitoring)
        judged["expected_kw"][: read.slot_of(first)] = np.nan  # it owes nothing before it starts
        judged = {key: values[read.slot_of(shown.first) :] for key, values in judged.items()}
        entries = Entries(**{field.name: judged[field.name] for field in fields(Entries)})
        records.add(name, _records(turbine, entries, judged, read))
        sums = calendar | _serving(curves[name], shown)
        sums |= daily_account(entries, shown.days) | daily_quality(entries, shown.days)
        sums["rated_power_kw"] = np.full(len(shown.dates), turbine.records.spec.rated_power_kw)
        skipped = max((first - shown.first).days, 0)
        daily.add(name, {key: values[skipped:] for key, values in sums.items()})
        bins: _Columns = {**binned_account(entries)}
        by_bin.add(name, bins | {"month_start": np.full(len(bins["records"]), calendar["day"][0])})

    tables = _labelled(records.columns()), daily.columns(), by_bin.columns()
    for table, columns in zip(_OUTPUTS, tables, strict=True):
        context.lake.write(table, columns, job.fingerprint, job.month)


def _judge(
    turbine: Prepared,
    envelopes: Mapping[date, Envelope],
    curves: Sequence[ServedCurve],
    window: Window,
    settings: MonitoringSettings,
) -> _Columns:
    """Return the slots' entries, each by the envelope and the curve in service on its day."""
    records = turbine.records
    found: _Columns = {}
    for since, envelope in _in_service(envelopes, window):
        for name, values in vars(classify(records, envelope, settings)).items():
            found[name] = np.concatenate([found[name][:since], values[since:]]) if since else values
    wind, expected = found["wind_ms"], np.full(window.days.size, np.nan)
    for since, curve in _in_service({curve.serves_from: curve for curve in curves}, window):
        expected[since:] = curve.expected_kw(wind, records.density_kgm3, **turbine.inflow)[since:]
    # The curve has nothing to say about a turbine that rides through a storm.
    expected[(wind > records.spec.cut_out_ms) & records.producing] = np.nan
    power = turbine.measured.signals.get("power_kw", records.power)
    # Frost slows the lenders' anemometers too, which shows as more power than their wind allows.
    expected[flagged(found["flags"], Flag.ICED_ANEMOMETER) & (power > expected)] = np.nan
    return found | {
        "received": turbine.measured.received,
        "power_kw": np.where(flagged(found["flags"], POWER_FAULT), np.nan, power),
        "expected_kw": expected,
        "normalized_ms": wind * records.wind_factor,
    }


def _in_service(by_day: Mapping[date, Any], window: Window) -> list[tuple[int, Any]]:
    """Return each thing that serves some of the window, under its first slot."""
    starts = {window.slot_of(day): item for day, item in by_day.items() if day <= window.last}
    return list(starts.items())


def _records(turbine: Prepared, entries: Entries, judged: _Columns, read: Window) -> _Columns:
    """Return a turbine's rows of scada_10min, with codes in place of labels."""
    signals, size = turbine.measured.signals, len(entries.state)
    columns = {
        "ts": to_microseconds(read.start) + read.days.slots * INTERVAL_US,
        **{name: signals[name] for name in _AS_MEASURED if name in signals},
        **{name: values for name, values in turbine.inflow.items() if name not in _AS_MEASURED},
        "wind_used_ms": judged["wind_ms"],
        "wind_source": judged["wind_source"],
        "wind_normalized_ms": entries.normalized_ms,
        "air_density_kgm3": turbine.air.density_kgm3,
        "density_source": turbine.air.source,
        "flags": entries.flags,
        "state": entries.state,
        "expected_power_kw": entries.expected_kw,
        "deviation_kw": entries.power_kw - entries.expected_kw,
    }
    rows = slice(None) if entries.received.all() else np.flatnonzero(entries.received)
    return {name: values[-size:][rows] for name, values in columns.items()}


def _labelled(columns: dict[str, Any]) -> Mapping[str, Any]:
    if "state" not in columns:
        return columns
    coded = {"state": STATES, "wind_source": WIND_SOURCES, "density_source": DENSITY_SOURCES}
    texts: dict[str, pa.Array] = {key: labels(columns[key], names) for key, names in coded.items()}
    return columns | texts | {"flags": flag_labels(columns["flags"])}


def _serving(curves: Sequence[ServedCurve], window: Window) -> _Columns:
    fit_id, source = np.full((2, len(window.dates)), None)
    for curve in curves:
        since = max((curve.serves_from - window.first).days, 0)
        fit_id[since:], source[since:] = curve.fit_id, curve.source
    return {"fit_id": fit_id, "curve_source": source}


def _finish(context: Context) -> None:
    months = context.months()
    for table in _OUTPUTS:
        context.lake.prune_months(table, months)


STEP = Step(
    "account-energy",
    _plan,
    _build,
    _finish,
    reads=(
        SCADA,
        WEATHER,
        MET_SENSORS,
        EVENT_MONTHS,
        ENVELOPES,
        REFERENCE.served,
    ),
    writes=_OUTPUTS,
    cpu_bound=True,
)
