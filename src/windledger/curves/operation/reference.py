"""Reference curves, which give expected power: each turbine's, and the whole plant's.

A turbine with too few records falls back on its type's pooled records, then on the manufacturer
curve, then on a provisional spline, and last on its own previous reference.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from windledger.arrays import FloatArray
from windledger.curves.aep import fit_weibull
from windledger.curves.binning import WindBins
from windledger.curves.operation import fits
from windledger.curves.operation.fits import FitData, Row
from windledger.curves.operation.normalization import choose_normalization
from windledger.curves.operation.settings import ReferencePeriod, candidates_of, pinned_file
from windledger.curves.records import NO_RECORDS, CurveRecords, join
from windledger.curves.selection import ScoredFit, candidate_for, choose, fit_and_score
from windledger.curves.spline import Spline
from windledger.curves.storm import StormRamp, storm_ramp
from windledger.curves.tabulated import TABLE_DTYPE, WINDS, continue_table, typical_table
from windledger.schemas.config.curves import DEFAULT_MODEL
from windledger.schemas.config.plant import Plant
from windledger.schemas.fleet import Turbine
from windledger.timegrid import INTERVAL_S, day_end, day_start, to_seconds

# Each of these is a judgement.
_FEWEST_PROVISIONAL_HOURS = 1.0
_FEWEST_FOR_WEIBULL = 1000  # records: about a week
_MOST_POOLED = 150_000  # records: about three turbine-years, which bounds memory and time
_LEAST_RUNNING = 0.8  # for the plant's curve, of the most capacity that was ever normal at once
_FEWEST_PLANT_INTERVALS = 36

_Selection = tuple[list[ScoredFit], ScoredFit, str | None]
"""Every candidate's fit, the one chosen, and a warning if no configured model passed the audit."""


@dataclass
class ReferenceFitter:
    """Fits a plant's reference curves. The turbines' go to `rows`, and warnings to `notes`."""

    plant: Plant
    turbines: Mapping[str, Turbine]
    """Each as the type of its first record."""
    periods: Mapping[str, list[ReferencePeriod]]
    first_days: Mapping[str, date]
    """The local day of each turbine's first record."""
    read_records: Callable[[Collection[str]], Iterator[tuple[str, date, CurveRecords]]]
    """Yields the turbine, `serves_from` and records of each period of the named turbines."""
    read_curve: fits.CurveReader
    rows: fits.FitRows = field(default_factory=fits.FitRows)
    notes: list[str] = field(default_factory=list)
    pools: dict[object, tuple[FitData, int, _Selection | None]] = field(default_factory=dict)
    """Pooled fits made so far. If there are any, results depend on other turbines' records."""

    def fit_turbines(self, names: Collection[str]) -> None:
        """Add the manufacturer curve and every reference curve of each of these turbines."""
        found = {(name, day): records for name, day, records in self.read_records(names)}
        for name in names:
            turbine, previous = self.turbines[name], None
            data = self._data(turbine, found.get((name, date.min), NO_RECORDS))
            self._add_manufacturer(data, None)
            for period in self.periods.get(name, []):
                if restart := None if period.serves_from == date.min else period.serves_from:
                    before, changed = data.turbine.spec, turbine.on(restart)
                    data = self._data(changed, found.get((name, restart), NO_RECORDS))
                    if restart == changed.since:
                        self._add_manufacturer(data, restart)
                    if previous is not None:
                        previous = previous * (changed.spec.rated_power_kw / before.rated_power_kw)
                if row := self._add_reference(data, period, restart, previous):
                    previous = np.frombuffer(row["table_kw"], TABLE_DTYPE)
                    row["weibull_shape"], row["weibull_scale_ms"] = data.weibull or (None, None)
                    row |= {"valid_from": restart, "site_density_kgm3": data.records.mean_density}
                    self.rows.served.append(row)

    def _add_manufacturer(self, data: FitData, changed_on: date | None) -> None:
        if data.manufacturer is not None:
            suffix = f"-{changed_on}" if changed_on else ""
            labels: Row = {
                "role": "manufacturer",
                "source": "manufacturer",
                "valid_from": changed_on,
            }
            labels["fit_id"] = f"{self.plant.id}/{data.turbine.id}/manufacturer{suffix}"
            self.rows.add_table(labels, data, data.manufacturer)

    def _data(self, turbine: Turbine, records: CurveRecords) -> FitData:
        spec, path = turbine.spec, turbine.spec.power_curve
        manufacturer = self.read_curve(path, spec, records.mean_density) if path else None
        weibull = fit_weibull(records.wind) if len(records) >= _FEWEST_FOR_WEIBULL else None
        return FitData(turbine, records, manufacturer, weibull)

    def _add_reference(
        self,
        data: FitData,
        period: ReferencePeriod,
        restart: date | None,
        previous: FloatArray | None,
    ) -> Row | None:
        """Add one period's curve from the best source that exists, and return its row."""
        turbine, rows = data.turbine, self.rows
        labels = {
            "fit_id": f"{self.plant.id}/{turbine.id}/reference{f'-{restart}' if restart else ''}",
            "role": "reference",
            "source": "own",
            "trigger": "reference",
            "valid_from": restart or min(self.first_days[turbine.id], period.start, period.end),
            "window_start": period.start,
            "window_end": period.end,
        }

        def add_table(source: str, reason: str, table: FloatArray) -> Row:
            own = labels | {"source": source, "reason": reason}
            return rows.add_table(own, _normalized(data, table), table)

        def add_fit(source: str, why: str, fitted: FitData, selection: _Selection) -> Row | None:
            scored, best, warning = selection
            if warning:
                self.notes.append(f"Reference curve of {turbine.id}: {warning}.")
            reason = "; ".join(filter(None, (why, warning))) or None
            own = labels | {"source": source, "reason": reason}
            return rows.add_fits(own, replace(fitted, turbine=turbine), scored, best)

        if restart in (None, turbine.since) and (path := pinned_file(turbine)):
            table = self.read_curve(path, turbine.spec, data.records.mean_density)
            return add_table("pinned", f"pinned to {path}", table)
        if (shortage := data.shortage()) is None:
            fitted = _normalized(data)
            return add_fit("own", "", fitted, _select(fitted))
        pool, count, selection = self._pool(turbine, period.end)
        if selection is not None:
            why = f"{shortage}; fitted on the records of {count} turbines of its type"
            return add_fit("pooled", why, pool, selection)
        if data.manufacturer is not None:
            return add_table("manufacturer", shortage, data.manufacturer)
        if pool.records.production_h >= _FEWEST_PROVISIONAL_HOURS:
            selection = _select(replace(pool, turbine=turbine, earlier=previous), default_only=True)
            return add_fit("provisional", f"{shortage}; nothing to borrow", pool, selection)
        if previous is not None:
            why = f"{shortage}; the previous reference stands in"
            return add_table("provisional", why, previous)
        rows.add_unfitted(labels, data, shortage)
        return None

    def _pool(self, like: Turbine, until: date) -> tuple[FitData, int, _Selection | None]:
        """Return the records of like turbines up to a day, how many gave any, and their fit.

        Each gives the latest reference period that it had begun by then, thinned in a large pool.
        """
        key = (_pooling_key(like), like.spec.rotor_diameter_m, until)
        if key not in self.pools:
            latest = {
                name: begun[-1].serves_from
                for name, periods in self.periods.items()
                if (
                    begun := [
                        period
                        for period in periods
                        if period.start <= until
                        and _pooling_key(self.turbines[name].on(period.serves_from)) == key[0]
                    ]
                )
            }
            end_s, pieces = to_seconds(day_end(until, self.plant.timezone)), []
            for name, serves_from, records in self.read_records(latest):
                rows = np.flatnonzero(records.seconds < end_s)
                if serves_from == latest[name] and len(rows):
                    pieces.append(records[rows[:: 1 + len(rows) * len(latest) // _MOST_POOLED]])
            pooled = join(pieces or [NO_RECORDS])
            data = _normalized(self._data(like, pooled[np.argsort(pooled.seconds, kind="stable")]))
            self.pools[key] = data, len(pieces), None if data.shortage() else _select(data)
        return self.pools[key]

    def plant_curve(self, first: date, last: date) -> Row | None:
        """Return the columns of `plant_curve`, given the plant's first and last day of records.

        It is a monotone spline of the plant's power on its turbines' capacity-weighted wind, over
        the intervals in which most of it ran normally, scaled to full availability.
        """
        # The plant is taken as it stood in its first reference period.
        zone, over = self.plant.timezone, max(min(p[0].end for p in self.periods.values()), first)
        specs = {
            name: t.spec
            for name, t in self.turbines.items()
            if (t.commissioned or first) <= over and (t.retired or first) >= first
        }
        ends = [periods[0].end for name, periods in self.periods.items() if name in specs]
        last = min(last, max(ends, default=first))
        start = to_seconds(day_start(first, zone)) // INTERVAL_S
        end = to_seconds(day_end(last, zone)) // INTERVAL_S
        rated, wind, power = np.zeros((3, max(end - start, 0) + 1))
        densities = {}
        for name, serves_from, own in self.read_records(specs):
            if serves_from == date.min:
                slots = own.seconds // INTERVAL_S - start
                rated[slots] += specs[name].rated_power_kw
                wind[slots] += specs[name].rated_power_kw * own.wind
                power[slots] += own.power
                densities[name] = own.mean_density
        used = np.flatnonzero((rated > 0) & (rated >= _LEAST_RUNNING * rated.max()))
        if len(used) < _FEWEST_PLANT_INTERVALS:
            return None
        capacity = sum(spec.rated_power_kw for spec in specs.values())
        wind, power = wind[used] / rated[used], power[used] * capacity / rated[used]

        tables = [
            self.read_curve(spec.power_curve, spec, densities.get(name))
            for name, spec in specs.items()
            if spec.power_curve
        ]
        known = len(tables) == len(specs)
        shape = np.sum(tables if known else [*map(typical_table, specs.values())], axis=0)
        ramp = storm_ramp(StormRamp.of_curve(WINDS, shape), wind, power)
        starts = [
            *(s.curve.storm_control_ms for s in specs.values()),
            ramp.start_ms if ramp else None,
        ]
        stall = any(spec.regulation == "stall" for spec in specs.values())
        falls_above = "peak" if stall else min(filter(None, starts), default=None)
        spline = Spline(robust=False, falls_above=falls_above).learn(wind, power)
        table = np.maximum(continue_table(spline.power_at(WINDS), spline.wind_range_[1], shape), 0)
        bins = WindBins(wind, power, min(spec.cut_out_ms for spec in specs.values()))
        return fits.point_columns(table, bins, shape if known else None)


def _pooling_key(turbine: Turbine) -> tuple[str, float, bool]:
    """Return what turbines must share to be pooled: type, rating, and nacelle or mast wind."""
    return turbine.type_name, turbine.spec.rated_power_kw, turbine.mast is None


def _normalized(data: FitData, table: FloatArray | None = None) -> FitData:
    """Return data at the reference turbulence, if the curve to fit or the table is to use one."""
    spec, mast = data.turbine.spec, data.turbine.mast is not None
    return data.normalized(choose_normalization(data.records, spec, table, mast=mast))


def _select(data: FitData, *, default_only: bool = False) -> _Selection:
    """Fit the configured models and choose one."""
    spec, limits, shape = data.turbine.spec, data.limits(), data.shape
    configured = candidates_of(data.turbine, limits)
    default = candidate_for(DEFAULT_MODEL, {}, limits, screened=True)
    scored = [
        fit_and_score(candidate, data.records, limits, spec.curve.folds, shape)
        for candidate in ([default] if default_only else configured)
    ]
    if best := choose(scored):
        return scored, best, None
    # Expected power is needed, and the default is the model least able to go astray.
    warning = None
    if (best := next((fit for fit in scored if fit.candidate == default), None)) is None:
        scored.append(best := fit_and_score(default, data.records, limits, spec.curve.folds, shape))
        warning = f"no configured model passed the shape audit, so {DEFAULT_MODEL} stands in"
    if best.findings:
        warning = f"serves for want of a better curve, though it {fits.audit_reason(best)}"
    return scored, best, warning
