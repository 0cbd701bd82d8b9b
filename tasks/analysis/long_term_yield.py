"""The step that estimates the long-term yield anew when a month has ended."""

import numpy as np
import pyarrow as pa

from windledger.analysis.gross_energy import Unit, fleet_months
from windledger.analysis.long_term_yield import estimate_yield
from windledger.analysis.windiness import NoEstimate, month_number
from windledger.arrays import FloatArray
from windledger.schemas.tables.measurements import SCADA
from windledger.schemas.tables.meter import METER_MONTHS
from windledger.schemas.tables.stops import STOP_MONTHS
from windledger.schemas.tables.windiness import HORIZON_YEARS, LONG_TERM_YIELD, REANALYSIS_MONTHLY
from windledger.tasks.analysis import windiness
from windledger.tasks.analysis.reanalysis import monthly_winds, whole_months
from windledger.tasks.context import Context
from windledger.tasks.step import Job, Step
from windledger.timegrid import first_day, last_day, month_of
from windledger.warehouse.lake.fingerprints import fingerprint

_PLAUSIBLE_LOSS = (-0.02, 0.12)  # a judgement: beyond it, the meter is not that of these turbines


def _has_a_year(context: Context) -> bool:
    days = context.days()
    return days is not None and (days[1] - days[0]).days >= 364


def _plan(context: Context) -> list[Job]:
    if not context.months():
        context.lake.prune(LONG_TERM_YIELD, [])
        return []
    months, inputs = whole_months(context), []
    has_a_year = _has_a_year(context)
    if has_a_year and (winds := context.lake.metadata(REANALYSIS_MONTHLY)):
        inputs = [*windiness.input_digests(context, months), winds.notes["unusable"]]
        inputs += [context.lake.digest(STOP_MONTHS, months), _metered(context, months)]
        inputs += [_fleet(context, months[-1])]
    wanted = fingerprint(months[-1:], has_a_year, inputs)
    return [] if context.lake.is_fresh(LONG_TERM_YIELD, wanted) else [Job("yield", wanted)]


def _fleet(context: Context, month: str) -> list[Unit]:
    """Return the turbines in service at a month's end, at their ratings then."""
    serving = context.turbines_on(day := last_day(month)).values()
    return [(each.id, each.spec.rated_power_kw) for each in serving if each.serves_on(day)]


def _metered(context: Context, months: list[str]) -> dict[str, dict[str, float]]:
    """Return the meter's rows of the months in which it agrees with the turbines."""
    low, high = (100 * limit for limit in _PLAUSIBLE_LOSS)
    rows = {
        month_of(row["month_start"]): row for row in context.lake.read(METER_MONTHS).to_pylist()
    }
    known = ((m, rows[m]) for m in months if rows.get(m, {}).get("electrical_loss_pct") is not None)
    return {month: row for month, row in known if low <= row["electrical_loss_pct"] <= high}


def _estimate(context: Context, months: list[str]) -> list[dict[str, object]]:
    if not _has_a_year(context):
        raise NoEstimate("There is under a year of records, and every season is needed.")
    unusable = (known := context.lake.metadata(REANALYSIS_MONTHLY)) and known.notes["unusable"]
    if not (winds := monthly_winds(context)) and unusable:
        raise NoEstimate(" ".join(unusable))
    if not (units := _fleet(context, months[-1])):
        raise NoEstimate("No turbine is in service.")
    sums, metered = windiness.read_unit_months(context, months), _metered(context, months)
    fleet, loss = fleet_months(sums, units, month_number(months[-1])), None
    if metered:
        made, read = (
            sum(row[f"compared_{side}_kwh"] for row in metered.values())
            for side in ("turbine", "metered")
        )
        loss = 1 - read / made
    in_gaps = _lost_in_gaps(context, months, sums.gap_kwh.sum(axis=1), metered)
    return estimate_yield(fleet, winds, loss, in_gaps)


def _lost_in_gaps(
    context: Context, months: list[str], gap_kwh: FloatArray, metered: dict[str, dict[str, float]]
) -> FloatArray:
    """Return what silent turbines did not make: by the meter, or else by the logged stops."""
    lost = []
    for month, possible in zip(months, gap_kwh, strict=True):
        if (row := metered.get(month)) and row["meter_coverage_pct"] == 100:
            made = row["metered_kwh"] / (1 - row["electrical_loss_pct"] / 100)
            lost.append(possible - (made - row["turbine_energy_kwh"]))
        else:
            stops = context.lake.read(STOP_MONTHS, [month], ["gap_energy_kwh"])
            lost.append(np.nansum(stops["gap_energy_kwh"].to_numpy()))
    return np.asarray(np.clip(lost, 0, gap_kwh))


def _build(context: Context, job: Job) -> None:
    months = whole_months(context)
    try:
        rows = _estimate(context, months)
    except NoEstimate as reason:
        rows = [{"horizon": horizon, "message": str(reason)} for horizon in HORIZON_YEARS]
    dated = [row | {"last_month": first_day(months[-1]) if months else None} for row in rows]
    context.lake.write(
        LONG_TERM_YIELD, pa.Table.from_pylist(dated, LONG_TERM_YIELD.schema), job.fingerprint
    )


STEP = Step(
    "estimate-yield",
    _plan,
    _build,
    reads=(SCADA, *windiness.INPUTS, STOP_MONTHS, METER_MONTHS),
    writes=(LONG_TERM_YIELD,),
)
