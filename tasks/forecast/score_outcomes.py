"""Scores every issued interval of one local month."""

from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windledger.arrays import FloatArray
from windledger.columns import epoch_seconds, label_codes
from windledger.forecast.evaluation.decay import NOMINAL_PCT
from windledger.forecast.evaluation.scores import crps, is_within, pinball
from windledger.forecast.operation.targets import PlantHistory
from windledger.schemas.tables.forecast import (
    BASELINES,
    FORECAST_OUTCOMES,
    INTERVALS_PCT,
    ISSUED_FORECASTS,
)
from windledger.tasks.context import Context
from windledger.tasks.forecast.columns import read_history
from windledger.timegrid import day_start, first_day, months_between, to_seconds
from windledger.warehouse.lake.partition import conform

_ALERT_LEAD_H = 48
_COPIED = [name for name in FORECAST_OUTCOMES.schema.names if name in ISSUED_FORECASTS.schema.names]


def score_month(context: Context, month: str, reach: timedelta, mark: str) -> None:
    """Write the outcomes of a month, from forecasts issued up to `reach` before it."""
    lake, (start, end) = context.lake, context.month_bounds(month)
    history = read_history(context, start, end)
    pieces = [FORECAST_OUTCOMES.schema.empty_table()]
    for issued_in, product in lake.partitions(ISSUED_FORECASTS, months_between(start - reach, end)):
        data = lake.read(ISSUED_FORECASTS, [str(issued_in)], part=product)
        data = data.filter((pc.field("valid_at") >= start) & (pc.field("valid_at") < end))
        # Each issue is scored by itself, since its step and quantiles are those of its day.
        firsts = np.unique(epoch_seconds(data["issued_at"]), return_index=True)[1].tolist()
        for first, last in zip(firsts, [*firsts[1:], len(data)], strict=False):
            pieces.append(_score_issue(context, month, data[first:last], history))
    outcomes = pa.concat_tables(pieces).combine_chunks()
    lake.write(FORECAST_OUTCOMES, outcomes, mark, month, notes={"daily": _daily_sums(outcomes)})


def _score_issue(context: Context, month: str, rows: pa.Table, history: PlantHistory) -> pa.Table:
    levels: FloatArray = pc.unique(rows["quantile"]).to_numpy()
    each = rows.select([*_COPIED, "step_minutes"])[:: len(levels)]
    valid, capacity = epoch_seconds(each["valid_at"]), each["capacity_kw"].to_numpy()
    measured = history.delivered_kw(valid, each["step_minutes"][0].as_py() * 60, capacity)

    def quantiles(column: str) -> FloatArray:
        values: FloatArray = rows[column].to_numpy()
        return values.reshape(-1, len(levels))

    days = [first_day(month) + timedelta(days=number) for number in range(31)]
    midnights: list[datetime] = [day_start(day, context.plant.timezone) for day in days]
    day = np.searchsorted([to_seconds(midnight) for midnight in midnights], valid, "right") - 1
    columns = {name: each[name] for name in _COPIED} | {
        "day": pa.array(days).take(day),
        "measured_kw": measured,
        "pinball_kw": pinball(quantiles("power_kw"), levels, measured),
        "crps_kw": crps(quantiles("power_kw"), levels, measured),
    }
    for width in INTERVALS_PCT:
        columns[f"is_within_{width}"] = is_within(
            quantiles("power_kw"), levels, measured, capacity, width
        )
    for name in BASELINES:
        columns[f"{name}_pinball_kw"] = pinball(quantiles(f"{name}_kw"), levels, measured)
    return conform(FORECAST_OUTCOMES, columns).filter(np.isfinite(measured))


def _daily_sums(outcomes: pa.Table) -> dict[str, dict[str, list[float]]]:
    """Return what alerts need of each product and day, so that they never read the rows."""
    near = outcomes.filter(pc.field("lead_h") < _ALERT_LEAD_H)
    if not len(near):
        return {}
    within = near[f"is_within_{NOMINAL_PCT}"]
    values = np.column_stack(
        [
            np.ones(len(near)),
            near["pinball_kw"].to_numpy(),
            near["climatology_pinball_kw"].to_numpy(),
            within.is_valid().to_numpy(),
            within.fill_null(False).to_numpy(),
            near["is_reanalysis"].to_numpy(),
        ]
    )
    (product, names), day = label_codes(near["product"]), near["day"].to_numpy()
    return {
        names[code]: {
            str(date): values[(product == code) & (day == date)].sum(axis=0).round(3).tolist()
            for date in np.unique(day[product == code])
        }
        for code in np.unique(product)
    }
