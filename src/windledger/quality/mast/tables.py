"""From the masts' measurements to their three tables: by sensor, by height and at the hub."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa

from windledger.arrays import BoolArray
from windledger.physics import DEFAULT_HUMIDITY_PCT, air_density, standard_pressure
from windledger.quality.days import GridPeriod, slot_times
from windledger.quality.mast.flags import LOOKBACK, flag_sensors
from windledger.quality.mast.profile import hub_conditions, top_height
from windledger.quality.mast.series import FLAGS, SPEED, MastSeries, by_height, mast_series
from windledger.quality.states.flags import flag_labels, labels
from windledger.schemas.config.met import MetSource
from windledger.schemas.tables.base import Table
from windledger.schemas.tables.met import MET_10MIN, MET_HUB, MET_SENSORS
from windledger.timegrid import INTERVAL


def mast_tables(
    measured: pa.Table,
    period: GridPeriod,
    sources: Sequence[MetSource],
    hub_heights_m: Sequence[float],
    elevation_m: float | None,
) -> Iterator[tuple[Table, pa.Table]]:
    """Yield a period's rows in pieces, each with its table. `measured` starts `LOOKBACK` sooner."""
    start, end, lead = period.bounds[0] - LOOKBACK, period.bounds[1], LOOKBACK // INTERVAL

    def rows(known: BoolArray, columns: dict[str, Any], **constants: object) -> pa.Table:
        slots = np.flatnonzero(known[lead:]) + lead
        data = pa.table({"ts": slot_times(start, end)} | columns).take(slots)
        for name, value in constants.items():
            data = data.append_column(name, pa.repeat(value, len(slots)))
        return data

    for mast, unflagged in mast_series(measured, start, end).items():
        if not (own := [source for source in sources if source.mast == mast]):
            continue
        heated = {name for s in own for name, sensor in s.sensors.items() if sensor.heated}
        sensors = flag_sensors(unflagged, [lead, *(lead + period.days.ends)], heated)
        for s in sensors:
            columns = {"value": s.value, "std": s.std, "flag": labels(s.flag, FLAGS)}
            names = {"mast_id": mast, "sensor": s.name, "signal": s.signal}
            yield MET_SENSORS, rows(~np.isnan(s.value), columns, **names, height_m=s.height_m)
        for height_m, known, columns in height_rows(sensors):
            yield MET_10MIN, rows(known, columns, mast_id=mast, height_m=height_m)
        for height_m in hub_heights_m or [top_height(sources, mast, sensors)]:
            hub = hub_conditions(sensors, height_m)
            pressure = hub["pressure_hpa"]
            if elevation_m is not None:
                standard = standard_pressure(elevation_m + height_m)
                pressure = np.where(np.isnan(pressure), standard, pressure)
            humidity = np.nan_to_num(np.minimum(hub["humidity_pct"], 100), nan=DEFAULT_HUMIDITY_PCT)
            hub["air_density_kgm3"] = air_density(hub["temperature_c"], pressure, humidity)
            yield MET_HUB, rows(_any_known(hub), hub, mast_id=mast, height_m=height_m)


def height_rows(sensors: Sequence[MastSeries]) -> Iterator[tuple[float, BoolArray, dict[str, Any]]]:
    """Yield each height, the slots at which it has a value, and its columns of `met_10min`."""
    for height_m, levels in groupby(by_height(sensors), key=lambda level: level.height_m):
        columns: dict[str, Any] = {}
        marks: dict[str, BoolArray] = {}
        for level in levels:
            columns[level.signal] = level.value
            if level.signal == SPEED:
                columns["wind_speed_std_ms"] = level.std
                columns["turbulence_intensity"] = level.turbulence
            booms = [s.flag for s in sensors if (s.height_m, s.signal) == (height_m, level.signal)]
            for code, flag in enumerate(FLAGS[1:], 1):
                name = f"{level.signal.rpartition('_')[0]}_{flag}"
                marks[name] = level.flag == code
                marks[f"other_{name}"] = (np.array(booms) == code).any(axis=0) & ~marks[name]
        bits = np.array(list(marks.values())).T @ (1 << np.arange(len(marks)))
        yield height_m, _any_known(columns), columns | {"flags": flag_labels(bits, list(marks))}


def _any_known(columns: dict[str, Any]) -> BoolArray:
    return np.asarray(~np.isnan(list(columns.values())).all(axis=0))
