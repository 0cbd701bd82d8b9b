"""One turbine's data for a fit, and fitted curves as rows of the curve tables."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from windledger.arrays import FloatArray
from windledger.curves import aep
from windledger.curves.binning import BIN_WIDTH_MS, WindBins
from windledger.curves.method import to_json
from windledger.curves.operation.normalization import Normalization
from windledger.curves.records import CurveRecords
from windledger.curves.selection import ScoredFit, compare_residuals, errors_of
from windledger.curves.shape import AuditLimits
from windledger.curves.storm import StormRamp, storm_ramp
from windledger.curves.tabulated import TABLE_DTYPE, USUAL_CUT_IN_MS, WINDS, look_up, typical_table
from windledger.schemas.config.plant import TurbineType
from windledger.schemas.fleet import Turbine
from windledger.schemas.tables.curves import FitTables
from windledger.stats import ratio

Row = dict[str, Any]
CurveReader = Callable[[str, TurbineType, float | None], FloatArray]
"""Gives the table of a curve file, from its path, the turbine's type and the site's air density."""

_RAYLEIGH_MEANS_MS = [float(mean) for mean in range(4, 12)]  # after IEC 61400-12-1
_COMPLETE_SHARE = 0.95  # of the extrapolated energy that must be measured, likewise
# A judgement: the records must span the curve's rise from foot to knee. Either power or wind can
# show that, so that neither a derated turbine nor an anemometer that reads low is shut out.
_FOOT_SHARE, _FOOT_MS = 0.1, 5.0
_KNEE_SHARE, _KNEE_MS = 0.8, 12.0
_WIDEST_GAP_MS = 1.5
_RAMP_SHOULDER_MS = 1.0  # gusts begin a storm ramp before the mean wind does


@dataclass(frozen=True)
class FitData:
    """A turbine's records, its manufacturer curve as a table, and its site's wind distribution."""

    turbine: Turbine
    records: CurveRecords
    manufacturer: FloatArray | None
    weibull: aep.Weibull | None
    normalization: Normalization = field(default_factory=Normalization)
    """What has been done to the records' power for turbulence."""
    earlier: FloatArray | None = None
    """The table of an earlier curve of this turbine, to follow where these records end."""

    def normalized(self, normalization: Normalization) -> "FitData":
        """Return these data, which must be as measured, at the reference turbulence."""
        return replace(self, records=normalization.apply(self.records), normalization=normalization)

    @cached_property
    def ramp(self) -> StormRamp | None:
        """How the turbine sheds power in a storm, by these records or else by a known curve."""
        if self.turbine.spec.regulation == "stall":
            return None
        known = self.manufacturer if self.earlier is None else self.earlier
        stated = None if known is None else StormRamp.of_curve(WINDS, known)
        return storm_ramp(stated, self.records.wind, self.records.power)

    @cached_property
    def shape(self) -> FloatArray:
        """The table along which a curve goes on past its highest wind."""
        spec, known = self.turbine.spec, self.manufacturer if self.earlier is None else self.earlier
        rising = np.maximum.accumulate(typical_table(spec) if known is None else known)
        return rising if self.ramp is None else rising * self.ramp.at(WINDS)

    @cached_property
    def bins(self) -> WindBins:
        """The records by wind bin, up to cut-out or as far as they follow a storm ramp."""
        wind, last_ms = self.records.wind, self.turbine.spec.cut_out_ms
        return WindBins(
            wind, self.records.power, wind.max(initial=last_ms) if self.ramp else last_ms
        )

    @property
    def storm_control_ms(self) -> float | None:
        """The wind above which the curve may fall."""
        found_ms = self.ramp.start_ms - _RAMP_SHOULDER_MS if self.ramp else None
        return min(filter(None, (self.turbine.spec.curve.storm_control_ms, found_ms)), default=None)

    def limits(self) -> AuditLimits:
        """Return what the shape audit allows a curve of these records."""
        spec = self.turbine.spec
        turbine = (spec.rated_power_kw, spec.cut_in_ms, spec.cut_out_ms, spec.regulation)
        limits = AuditLimits(*turbine, self.storm_control_ms, spec.curve.audit_tolerance_pct)
        return limits.with_headroom(self.records.power)

    def shortage(self) -> str | None:
        """Say why the records are too few for a curve, or return None if they are enough."""
        spec, bins, hours = self.turbine.spec, self.bins, self.records.production_h
        if hours < spec.curve.min_hours:
            return f"too little data: {hours:.1f} h of production, {spec.curve.min_hours:g} needed"
        wind, share = bins.centre[bins.complete], bins.power[bins.complete] / spec.rated_power_kw
        if not len(wind):
            return "too little data: no wind bin has 3 records"
        foot = (share <= _FOOT_SHARE) | (wind <= _FOOT_MS)
        knee = (share >= _KNEE_SHARE) | (wind >= _KNEE_MS)
        if not foot.any() or not knee.any():
            return f"too narrow a wind range: complete bins from {wind[0]:g} to {wind[-1]:g} m/s"
        rise = wind[np.flatnonzero(foot)[-1] : np.argmax(knee) + 1]
        if (wide := np.diff(rise) > _WIDEST_GAP_MS + BIN_WIDTH_MS).any():
            low, high = rise[np.argmax(wide) :][:2]
            return f"a gap in the wind range: no complete bin from {low:g} to {high:g} m/s"
        return None

    def columns(self) -> Row:
        """Return the columns of `curve_fits` that describe the records."""
        spec, bins = self.turbine.spec, self.bins
        operating = bins.centre >= (spec.cut_in_ms or USUAL_CUT_IN_MS)
        low, high = bins.complete_range
        return {
            "turbine_id": self.turbine.id,
            "reference_density_kgm3": spec.reference_density_kgm3,
            "n_records": len(self.records),
            "production_h": self.records.production_h,
            "wind_min_ms": low,
            "wind_max_ms": high,
            "completeness_pct": 100 * float(bins.complete[operating].mean()),
            "site_density_kgm3": self.records.mean_density,
            **self.normalization.columns(),
        }


class FitRows:
    """Collects the rows of the four `FitTables`.

    Each `add` takes `labels`: the columns that its caller knows, such as id, role and dates. It
    returns the accepted curve's row, if there is one, for the caller to put in `served`.
    """

    def __init__(self) -> None:
        self.fits: list[Row] = []
        self.served: list[Row] = []
        self._points: list[Row] = []
        self._aep: list[Row] = []

    def add_unfitted(self, labels: Row, data: FitData, reason: str) -> None:
        """Add a fit that was due, but had too few records."""
        settings = data.turbine.spec.curve
        model = None if settings.candidates else settings.model
        self.fits.append(data.columns() | _rejected(labels, "none", reason) | {"model": model})

    def add_fits(
        self,
        labels: Row,
        data: FitData,
        fits: Sequence[ScoredFit],
        best: ScoredFit | None,
        refusal: str | None = None,
    ) -> Row | None:
        """Add every candidate's fit. `best` is accepted, unless `refusal` says why not."""
        accepted, common = None, data.columns() | labels
        for number, fit in enumerate(fits, 1):
            row = common | _score_columns(fit, best)
            if fit is best and refusal is None:
                row["model_json"] = to_json(fit.method)
                _, last_ms = data.bins.complete_range
                accepted = self._accept(row, data, np.maximum(fit.table, 0), last_ms)
                accepted["model_json"] = row["model_json"] if fit.method.reads_extras else None
                continue
            reason = refusal
            if fit is not best:
                reason = audit_reason(fit) if fit.findings else "another model had a lower error"
                row |= {"recent_rmse_kw": None, "previous_rmse_kw": None}
            self._add(_rejected(row, f"{number}-{fit.candidate.model}", reason), data, fit.table)
        return accepted

    def add_table(self, labels: Row, data: FitData, table: FloatArray) -> Row:
        """Add and accept a curve that is given as a table, not fitted."""
        row = data.columns() | labels | {"model": "table"}
        if len(records := data.records):
            errors = errors_of(records.power - look_up(table, records.wind), records.power)
            row |= {"rmse_kw": errors.rmse, "mae_kw": errors.mae, "r2": errors.r2}
        return self._accept(row, data, table, data.turbine.spec.cut_out_ms)

    def _accept(self, row: Row, data: FitData, table: FloatArray, last_ms: float | None) -> Row:
        self._add(row | {"status": "accepted"}, data, table)
        if last_ms is not None:
            columns = _aep_columns(table, data, last_ms)
            self._aep.append(columns | {"fit_id": [row["fit_id"]] * len(columns["complete"])})
        return row | {"table_kw": table.astype(TABLE_DTYPE).tobytes()}

    def _add(self, row: Row, data: FitData, table: FloatArray) -> None:
        self.fits.append(row)
        columns = point_columns(table, data.bins, data.manufacturer)
        self._points.append(columns | {"fit_id": [row["fit_id"]] * len(data.bins.centre)})

    def contents(self, tables: FitTables) -> list[pa.Table | Row]:
        """Return the content of each of the four tables, in their order."""
        return [
            pa.Table.from_pylist(self.fits, tables.fits.schema),
            _concatenate(self._points) or tables.points.schema.empty_table(),
            _concatenate(self._aep) or tables.aep.schema.empty_table(),
            pa.Table.from_pylist(self.served, tables.served.schema),
        ]


def audit_reason(fit: ScoredFit) -> str:
    """Return the reason to store for a curve that failed the audit."""
    return "failed the shape audit: " + "; ".join(map(str, fit.findings))


def point_columns(table: FloatArray, bins: WindBins, manufacturer: FloatArray | None) -> Row:
    """Return the columns of `curve_points` for a tabulated curve, with one value for each bin."""
    power, nominal = look_up(table, bins.centre), _power_or_nan(manufacturer, bins.centre)
    p10, p50, p90 = bins.quantile_bands(table)
    return {
        "wind_speed_ms": bins.centre,
        "power_kw": power,
        "p10_kw": p10,
        "p50_kw": p50,
        "p90_kw": p90,
        "n_records": bins.count,
        "bin_complete": bins.complete,
        "bin_wind_speed_ms": bins.wind,
        "bin_power_kw": bins.power,
        "manufacturer_power_kw": nominal,
        "vs_manufacturer_pct": 100 * (ratio(power, nominal) - 1),
    }


def _aep_columns(table: FloatArray, data: FitData, last_ms: float) -> Row:
    """Return the columns of `curve_aep` for a curve that is measured up to `last_ms`."""
    spec, centre = data.turbine.spec, data.bins.centre
    site = [data.weibull] if data.weibull else []
    winds = [*map(aep.rayleigh, _RAYLEIGH_MEANS_MS), *site]

    def energy(curve: FloatArray | None, wind: FloatArray) -> tuple[FloatArray, FloatArray]:
        return aep.annual_energy(wind, _power_or_nan(curve, wind), winds, spec.cut_out_ms)

    measured, extrapolated = energy(table, centre[centre <= last_ms])
    nominal_measured, _ = energy(data.manufacturer, centre[centre <= last_ms])
    _, nominal = energy(data.manufacturer, centre)
    full_year = spec.rated_power_kw * aep.HOURS_PER_YEAR
    return {
        "distribution": ["rayleigh"] * len(_RAYLEIGH_MEANS_MS) + ["weibull"] * len(site),
        "mean_wind_ms": _RAYLEIGH_MEANS_MS + [wind.mean_ms for wind in site],
        "weibull_shape": [wind.shape for wind in winds],
        "weibull_scale_ms": [wind.scale_ms for wind in winds],
        "aep_measured_kwh": measured,
        "aep_extrapolated_kwh": extrapolated,
        "capacity_factor_pct": 100 * extrapolated / full_year,
        "manufacturer_aep_measured_kwh": nominal_measured,
        "manufacturer_aep_kwh": nominal,
        "manufacturer_capacity_factor_pct": 100 * nominal / full_year,
        "measured_vs_manufacturer_pct": 100 * (ratio(measured, nominal_measured) - 1),
        "vs_manufacturer_pct": 100 * (ratio(extrapolated, nominal) - 1),
        "complete": measured >= _COMPLETE_SHARE * extrapolated,
    }


def _score_columns(fit: ScoredFit, best: ScoredFit | None) -> Row:
    row = {
        "model": fit.candidate.model,
        "options": json.dumps(fit.candidate.options, sort_keys=True),
        "n_parameters": fit.method.n_parameters_,
        "rmse_kw": fit.fitted.rmse,
        "mae_kw": fit.fitted.mae,
        "r2": fit.fitted.r2,
        "bic": fit.bic,
        "audit_passed": not fit.findings,
        "audit_findings": "; ".join(map(str, fit.findings)) or None,
    }
    if held := fit.held_out:
        row |= {"cv_rmse_kw": held.rmse, "cv_mae_kw": held.mae, "cv_r2": held.r2}
    if best is not None and best is not fit:
        row["ks_statistic"], row["ks_p_value"] = compare_residuals(fit, best)
    return row


def _power_or_nan(table: FloatArray | None, wind: FloatArray) -> FloatArray:
    return wind * np.nan if table is None else look_up(table, wind)


def _rejected(row: Row, suffix: str, reason: str | None) -> Row:
    fit_id = f"{row['fit_id']}/{suffix}"
    return row | {"fit_id": fit_id, "role": "candidate", "status": "rejected", "reason": reason}


def _concatenate(pieces: list[Row]) -> Row:
    return {name: np.concatenate([p[name] for p in pieces]) for name in next(iter(pieces), ())}
