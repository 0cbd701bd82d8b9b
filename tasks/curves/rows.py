"""Fits as rows of the lake's tables."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from windledger.arrays import FloatArray
from windledger.curves import aep
from windledger.curves.bands import Binned, bands, bin_records
from windledger.curves.records import CurveRecords
from windledger.curves.selection import Trial, compare_residuals, errors_of
from windledger.curves.storage import to_json
from windledger.curves.tabulated import USUAL_CUT_IN_MS, look_up
from windledger.schemas.fleet import Turbine
from windledger.schemas.tables.base import Table
from windledger.schemas.tables.curves import FitTables
from windledger.warehouse.lake.store import PlantLake

Row = dict[str, Any]
_RAYLEIGH_MEANS = [float(mean) for mean in range(4, 12)]
_COMPLETE_SHARE = 0.95


@dataclass(frozen=True)
class Subject:
    """What a set of fits is about: a turbine, the records fitted, and what to compare with."""

    turbine: Turbine
    records: CurveRecords
    manufacturer: FloatArray | None
    weibull: aep.Weibull | None

    @cached_property
    def binned(self) -> Binned:
        """The records by wind bin."""
        return bin_records(self.records, self.turbine.spec.cut_out_ms)

    def describe(self) -> Row:
        """Return the columns of a fit that speak of its records."""
        spec, binned = self.turbine.spec, self.binned
        operating = binned.centre >= (spec.cut_in_ms or USUAL_CUT_IN_MS)
        low, high = binned.reach or (None, None)
        return {
            "turbine_id": self.turbine.id,
            "reference_density_kgm3": spec.reference_density_kgm3,
            "n_records": len(self.records),
            "production_h": self.records.production_h,
            "wind_min_ms": low,
            "wind_max_ms": high,
            "completeness_pct": 100 * float(binned.complete[operating].mean()),
            "site_density_kgm3": self.records.mean_density,
        }


def point_columns(
    table: FloatArray, records: CurveRecords, binned: Binned, manufacturer: FloatArray | None
) -> Row:
    """Return the columns of a curve's points."""
    power = look_up(table, binned.centre)
    stated = power * np.nan if manufacturer is None else look_up(manufacturer, binned.centre)
    p10, p50, p90 = bands(table, records, binned)
    return {
        "wind_speed_ms": binned.centre,
        "power_kw": power,
        "p10_kw": p10,
        "p50_kw": p50,
        "p90_kw": p90,
        "n_records": binned.count,
        "bin_complete": binned.complete,
        "bin_wind_speed_ms": binned.wind,
        "bin_power_kw": binned.power,
        "manufacturer_power_kw": stated,
        "vs_manufacturer_pct": _excess_pct(power, stated),
    }


def _excess_pct(value: FloatArray, base: FloatArray) -> FloatArray:
    return 100 * (value / np.where(base > 0, base, np.nan) - 1)


def _aep_columns(table: FloatArray, subject: Subject, last_ms: float) -> Row:
    spec, centre = subject.turbine.spec, subject.binned.centre
    site = [subject.weibull] if subject.weibull else []
    winds = [*map(aep.rayleigh, _RAYLEIGH_MEANS), *site]

    def energy(curve: FloatArray | None, wind: FloatArray) -> tuple[FloatArray, FloatArray]:
        power = wind * np.nan if curve is None else look_up(curve, wind)
        return aep.annual_energy(wind, power, winds, spec.cut_out_ms)

    measured, extrapolated = energy(table, centre[centre <= last_ms])
    stated_measured, _ = energy(subject.manufacturer, centre[centre <= last_ms])
    _, stated = energy(subject.manufacturer, centre)
    full_year = spec.rated_power_kw * aep.HOURS_PER_YEAR
    return {
        "distribution": ["rayleigh"] * len(_RAYLEIGH_MEANS) + ["weibull"] * len(site),
        "mean_wind_ms": _RAYLEIGH_MEANS + [wind.mean_ms for wind in site],
        "weibull_shape": [wind.shape for wind in winds],
        "weibull_scale_ms": [wind.scale_ms for wind in winds],
        "aep_measured_kwh": measured,
        "aep_extrapolated_kwh": extrapolated,
        "capacity_factor_pct": 100 * extrapolated / full_year,
        "manufacturer_aep_measured_kwh": stated_measured,
        "manufacturer_aep_kwh": stated,
        "manufacturer_capacity_factor_pct": 100 * stated / full_year,
        "measured_vs_manufacturer_pct": _excess_pct(measured, stated_measured),
        "vs_manufacturer_pct": _excess_pct(extrapolated, stated),
        "complete": measured >= _COMPLETE_SHARE * extrapolated,
    }


def _trial_columns(trial: Trial, chosen: Trial | None) -> Row:
    row = {
        "model": trial.candidate.model,
        "options": json.dumps(trial.candidate.options, sort_keys=True),
        "n_parameters": trial.method.n_parameters_,
        "rmse_kw": trial.fitted.rmse,
        "mae_kw": trial.fitted.mae,
        "r2": trial.fitted.r2,
        "bic": trial.bic,
        "audit_passed": not trial.findings,
        "audit_findings": "; ".join(map(str, trial.findings)) or None,
    }
    if held := trial.held_out:
        row |= {"cv_rmse_kw": held.rmse, "cv_mae_kw": held.mae, "cv_r2": held.r2}
    if chosen is not None and chosen is not trial:
        row["ks_statistic"], row["ks_p_value"] = compare_residuals(trial, chosen)
    return row


def audit_reason(trial: Trial) -> str:
    """Return the reason to store for a curve that failed the audit."""
    return "failed the shape audit: " + "; ".join(map(str, trial.findings))


class FitRows:
    """The rows of one partition of each table of fits.

    `head` holds a fit's id, role, source and dates, and whatever else its caller knows.
    """

    def __init__(self) -> None:
        self.fits: list[Row] = []
        self.served: list[Row] = []
        self._points: list[Row] = []
        self._aep: list[Row] = []

    def add_unfitted(self, head: Row, subject: Subject, reason: str) -> None:
        """Add a fit that was called for, but that the records could not carry."""
        settings = subject.turbine.spec.curve
        model = None if settings.candidates else settings.model
        self.fits.append(subject.describe() | _rejected(head, "none", reason) | {"model": model})

    def add_trials(
        self,
        head: Row,
        subject: Subject,
        trials: Sequence[Trial],
        chosen: Trial | None,
        refusal: str | None = None,
    ) -> Row | None:
        """Add every trial. Return the chosen one's row for service, unless there is a `refusal`."""
        served, described = None, subject.describe()
        for number, trial in enumerate(trials, 1):
            row = described | head | _trial_columns(trial, chosen)
            if trial is chosen and refusal is None:
                table = np.maximum(trial.table, 0)
                row |= {"status": "accepted", "model_json": to_json(trial.method)}
                reach = subject.binned.reach
                served = self._accept(row, subject, table, reach[1] if reach else None)
                served["model_json"] = row["model_json"] if trial.method.reads_extras else None
                continue
            reason = audit_reason(trial) if trial.findings else "another model had a lower error"
            if trial is not chosen:
                row |= {"recent_rmse_kw": None, "previous_rmse_kw": None}
            label = f"{number}-{trial.candidate.model}"
            row = _rejected(row, label, refusal if trial is chosen and refusal else reason)
            self.fits.append(row)
            self._add_points(row["fit_id"], subject, trial.table)
        return served

    def add_table(self, head: Row, subject: Subject, table: FloatArray) -> Row:
        """Add a curve that is given, not fitted, and return its row for service."""
        row = subject.describe() | head | {"model": "table", "status": "accepted"}
        if len(records := subject.records):
            errors = errors_of(records.power - look_up(table, records.wind), records.power)
            row |= {"rmse_kw": errors.rmse, "mae_kw": errors.mae, "r2": errors.r2}
        return self._accept(row, subject, table, subject.turbine.spec.cut_out_ms)

    def _accept(self, row: Row, subject: Subject, table: FloatArray, last_ms: float | None) -> Row:
        self.fits.append(row)
        self._add_points(row["fit_id"], subject, table)
        if last_ms is not None:
            columns = _aep_columns(table, subject, last_ms)
            self._aep.append(columns | {"fit_id": [row["fit_id"]] * len(columns["complete"])})
        return row | {"table_kw": table.astype("<f8").tobytes()}

    def _add_points(self, fit_id: str, subject: Subject, table: FloatArray) -> None:
        columns = point_columns(table, subject.records, subject.binned, subject.manufacturer)
        self._points.append(columns | {"fit_id": [fit_id] * len(subject.binned.centre)})

    def write(
        self,
        lake: PlantLake,
        tables: FitTables,
        fingerprint: str,
        month: str | None,
        part: str,
        notes: Mapping[str, Any] | None = None,
    ) -> None:
        """Replace the four partitions. `notes` go to the stamp of the served curves."""
        lake.write(tables.fits, _from_rows(tables.fits, self.fits), fingerprint, month, part)
        for table, pieces in ((tables.points, self._points), (tables.aep, self._aep)):
            lake.write(table, _from_pieces(table, pieces), fingerprint, month, part)
        served = _from_rows(tables.served, self.served)
        lake.write(tables.served, served, fingerprint, month, part, notes)


def is_fresh(
    lake: PlantLake, tables: FitTables, fingerprint: str, month: str | None, part: str
) -> bool:
    """Tell whether all four partitions were built from these inputs."""
    return all(lake.is_fresh(table, fingerprint, month, part) for table in tables)


def _rejected(row: Row, label: str, reason: str) -> Row:
    fit_id = f"{row['fit_id']}/{label}"
    return row | {"fit_id": fit_id, "role": "candidate", "status": "rejected", "reason": reason}


def _from_rows(table: Table, rows: list[Row]) -> pa.Table:
    return pa.Table.from_pylist(rows, schema=table.schema)


def _from_pieces(table: Table, pieces: list[Row]) -> pa.Table | Row:
    if not pieces:
        return table.schema.empty_table()
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
