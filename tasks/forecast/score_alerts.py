"""Alerts on forecasts whose skill or calibration has decayed."""

import math
from datetime import date, datetime, timedelta

import numpy as np
import pyarrow as pa

from windledger.forecast.evaluation.decay import NOMINAL_PCT, SUMS, Decay, find_decay
from windledger.schemas.tables.alerts import FORECAST_ALERTS
from windledger.schemas.tables.forecast import FORECAST_OUTCOMES
from windledger.tasks.context import Context
from windledger.tasks.forecast.setup import products
from windledger.timegrid import INTERVAL, local_day


def find_alerts(context: Context, last_record: datetime) -> pa.Table:
    """Return the episodes of every product, judged on the local days that are over."""
    settings, rows = context.plant.forecast.alerts, []
    today = local_day(last_record + INTERVAL, context.plant.timezone)
    for product, sums in sorted(_daily_sums(context, today).items()):
        days = [min(sums) + timedelta(days=n) for n in range((max(sums) - min(sums)).days + 1)]
        daily = np.array([sums.get(day, [0.0] * (len(SUMS) + 1)) for day in days])
        # No score will ever clear the alert of a product that is no longer issued.
        ended = None if product in products(context) else days[-1]
        for decay in find_decay(daily[:, : len(SUMS)], settings):
            stand_in = " (reanalysis stand-in)" if daily[decay.raised, -1] else ""
            rows.append(
                {
                    "alert_id": f"{decay.kind}:{product}:{days[decay.raised]}",
                    "kind": decay.kind,
                    "started_on": days[decay.started],
                    "raised_on": days[decay.raised],
                    "cleared_on": ended if decay.cleared is None else days[decay.cleared],
                    "size_pct": round(decay.found_pct - decay.usual_pct, 1),
                    "message": _message(decay, product + stand_in, settings.window_days),
                }
            )
    return pa.Table.from_pylist(rows, FORECAST_ALERTS.schema)


def _daily_sums(context: Context, before: date) -> dict[str, dict[date, list[float]]]:
    found: dict[str, dict[date, list[float]]] = {}
    for month in context.lake.months(FORECAST_OUTCOMES):
        stamp = context.lake.metadata(FORECAST_OUTCOMES, month)
        for product, days in stamp.notes["daily"].items() if stamp else ():
            for text, sums in days.items():
                if (day := date.fromisoformat(text)) < before:
                    found.setdefault(product, {})[day] = sums
    return found


def _message(decay: Decay, product: str, days: int) -> str:
    if decay.kind == "forecast_calibration":
        return (
            f"The {NOMINAL_PCT} % interval of {product} held only {decay.found_pct:.0f} % of the "
            f"measurements over {days} days; check for outages missing from the plan, then refit."
        )
    usual = "" if math.isnan(decay.usual_pct) else f", against {decay.usual_pct:.0f} % before"
    return (
        f"The skill of {product} over climatology was {decay.found_pct:.0f} % over {days} days"
        f"{usual}; check the weather feed, and for outages missing from the plan."
    )
