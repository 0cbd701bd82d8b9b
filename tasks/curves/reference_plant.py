"""The whole plant's curve: its power against its turbines' mean wind."""

from datetime import date

import numpy as np

from windledger.arrays import FloatArray
from windledger.curves.bands import bin_records
from windledger.curves.records import CurveRecords
from windledger.curves.spline import Spline
from windledger.curves.tabulated import WINDS, continue_table, typical_table
from windledger.schemas.fleet import Turbine
from windledger.tasks.context import Context
from windledger.tasks.curves.reference_records import read_references
from windledger.tasks.curves.rows import Row, point_columns
from windledger.tasks.curves.setup import StatedFiles
from windledger.tasks.periods import reference_periods, turbine_groups
from windledger.timegrid import INTERVAL, day_end, day_start

_LEAST_RUNNING = 0.8  # of the most capacity that was ever normal at once
_FEWEST_INTERVALS = 36
_STEP_S = int(INTERVAL.total_seconds())


def plant_curve(context: Context) -> Row | None:
    """Return the columns of the plant's curve at full availability, if the records allow one."""
    records, densities = _plant_records(context)
    if records is None:
        return None
    turbines = list(context.turbines.values())
    falls: float | str | None = min(
        filter(None, (t.spec.curve.storm_control_ms for t in turbines)), default=None
    )
    if any(turbine.spec.regulation == "stall" for turbine in turbines):
        falls = "peak"
    spline = Spline(robust=False, falls_above=falls).learn(records.wind, records.power)
    stated = _stated_sum(context, turbines, densities)
    shape = np.sum([typical_table(t.spec) for t in turbines], axis=0) if stated is None else stated
    table = continue_table(spline.power_at(WINDS), spline.wind_range_[1], shape)
    binned = bin_records(records, min(turbine.spec.cut_out_ms for turbine in turbines))
    return point_columns(np.maximum(table, 0), records, binned, stated)


def _plant_records(context: Context) -> tuple[CurveRecords | None, dict[str, float | None]]:
    """Return the intervals in which most of the plant ran normally, scaled to all of it."""
    firsts = [own[0] for own in reference_periods(context).values()]
    densities: dict[str, float | None] = {}
    if (days := context.days()) is None:
        return None, densities
    zone = context.plant.timezone
    start = int(day_start(days[0], zone).timestamp()) // _STEP_S
    end = int(day_end(min(days[1], max(p.end for p in firsts)), zone).timestamp()) // _STEP_S
    rated, wind, power = np.zeros((3, max(end - start, 0) + 1))
    for part, names in turbine_groups(context).items():
        turbines = {name: context.turbines[name] for name in names}
        for name, serves_from, own in read_references(context, part, turbines):
            if serves_from == date.min:
                slots, size = own.seconds // _STEP_S - start, turbines[name].spec.rated_power_kw
                rated[slots] += size
                wind[slots] += size * own.wind
                power[slots] += own.power
                densities[name] = own.mean_density
    used = np.flatnonzero((rated > 0) & (rated >= _LEAST_RUNNING * rated.max()))
    if len(used) < _FEWEST_INTERVALS:
        return None, densities
    capacity = sum(turbine.spec.rated_power_kw for turbine in context.turbines.values())
    whole = power[used] * capacity / rated[used]
    return CurveRecords(
        wind[used] / rated[used], whole, (start + used) * _STEP_S, whole <= 0
    ), densities


def _stated_sum(
    context: Context, turbines: list[Turbine], densities: dict[str, float | None]
) -> FloatArray | None:
    files, total = StatedFiles(context), np.zeros(len(WINDS))
    for turbine in turbines:
        if turbine.spec.power_curve is None:
            return None
        total += files.table(turbine.spec.power_curve, turbine.spec, densities.get(turbine.id))
    return total
