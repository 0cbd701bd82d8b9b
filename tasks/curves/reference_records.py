"""Reading reference records: a group's own, and those pooled over a type."""

from collections.abc import Iterator, Mapping
from datetime import date

import numpy as np
import pyarrow as pa

from windledger.curves.records import NO_RECORDS, CurveRecords, join
from windledger.schemas.fleet import Turbine
from windledger.schemas.tables.monitoring import REFERENCE_RECORDS
from windledger.tasks.context import Context
from windledger.tasks.curves.records import extras_for, to_records, turbine_rows
from windledger.tasks.periods import ReferencePeriod, turbine_groups
from windledger.timegrid import day_end

_MOST_POOLED = 150_000


def read_references(
    context: Context, part: str, turbines: Mapping[str, Turbine]
) -> Iterator[tuple[str, date, CurveRecords]]:
    """Yield the turbine, first day served and records of each reference in a part."""
    columns = ["turbine_id", "serves_from", "ts", "power_kw", "wind_speed_ms", "idle"]
    columns += extras_for(turbines.values())
    rows = context.lake.read(REFERENCE_RECORDS, columns=columns, part=part)
    for turbine, place in turbine_rows(rows, turbines):
        own = rows[place]
        days = own["serves_from"].cast(pa.int32()).to_numpy()
        idle = own["idle"].fill_null(False).to_numpy()
        for start in np.flatnonzero(np.append(True, days[1:] != days[:-1])):
            records = to_records(own, turbine, "wind_speed_ms", days == days[start], idle)
            yield turbine.id, own["serves_from"][start].as_py(), records


def kind_of(turbine: Turbine) -> tuple[str, float, bool]:
    """Return what turbines must share for their records to be pooled."""
    return turbine.type_name, turbine.spec.rated_power_kw, turbine.mast is None


def pooled_records(
    context: Context, like: Turbine, until: date, periods: Mapping[str, list[ReferencePeriod]]
) -> tuple[CurveRecords, int]:
    """Return the reference records of a turbine's kind up to a day, and how many turbines gave any.

    Each gives the latest reference that it had begun by then, thinned if the pool grows large.
    """
    latest = {
        name: begun[-1].serves_from
        for name, own in periods.items()
        if kind_of(context.turbines[name]) == kind_of(like)
        and (begun := [period for period in own if period.start <= until])
    }
    end = day_end(until, context.plant.timezone).timestamp()
    pieces = []
    for part, names in turbine_groups(context).items():
        donors = {name: context.turbines[name] for name in names if name in latest}
        for name, serves_from, records in read_references(context, part, donors) if donors else ():
            rows = np.flatnonzero(records.seconds < end)
            if serves_from == latest[name] and len(rows):
                pieces.append(records[rows[:: 1 + len(rows) * len(latest) // _MOST_POOLED]])
    if not pieces:
        return NO_RECORDS, 0
    pooled = join(pieces)
    return pooled[np.argsort(pooled.seconds, kind="stable")], len(pieces)
