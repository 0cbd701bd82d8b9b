"""Reads from the lake what a forecast, or a training, was allowed to know."""

from collections.abc import Collection, Sequence
from datetime import datetime, timedelta
from itertools import groupby

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windledger.columns import epoch_seconds, label_codes
from windledger.forecast import load
from windledger.forecast.base import Forecaster
from windledger.forecast.operation.outages import Capacity, Outage, outages_at
from windledger.forecast.operation.products import (
    Situation,
    TrainingSet,
    intervals,
    training_issues,
)
from windledger.forecast.operation.weather_runs import (
    CLIMATOLOGY,
    LONGEST_GAP,
    LOOK_BACK,
    Archive,
    KnownWeather,
)
from windledger.schemas.config.forecast import Product
from windledger.schemas.tables.forecast import (
    BASELINES,
    FORECAST_STOPS,
    TRAINED_MODELS,
)
from windledger.schemas.tables.measurements import WEATHER
from windledger.tasks.context import Context
from windledger.tasks.forecast.columns import read_history
from windledger.tasks.forecast.registry import Trained
from windledger.tasks.forecast.setup import Feed, Setup
from windledger.timegrid import from_seconds, local_day, month_of, months_between, to_seconds

_RECENT = timedelta(days=3)
_STOPS_REMEMBERED = timedelta(days=30)


def ratings(context: Context) -> dict[str, float]:
    """Return each turbine's rated power in kW."""
    return {name: turbine.spec.rated_power_kw for name, turbine in context.turbines.items()}


def read_models(context: Context, trained: Trained) -> dict[str, Forecaster]:
    """Return a promoted model, as `forecaster`, and its baselines by name."""
    names = ["forecaster", *BASELINES]
    row = context.lake.read(TRAINED_MODELS, [str(trained.month)], names, part=trained.model_id)
    return {name: load(row[name][0].as_py()) for name in names}


def read_weather(
    context: Context,
    setup: Setup,
    product: Product,
    issues: Sequence[datetime],
    faulty: Collection[int] = (),
) -> list[KnownWeather]:
    """Return the weather known at each issue time, without the main source's `faulty` runs."""
    step_s, found = product.step_minutes * 60, []
    main, *extras = setup.feeds
    for _, month in groupby(issues, key=month_of):
        wanted = {to_seconds(t): intervals(product, context.plant.timezone, t) for t in month}
        start, end = min(wanted) - LOOK_BACK, int(wanted[max(wanted)][-1]) + step_s + LONGEST_GAP
        data = context.measurements.read(WEATHER, from_seconds(start), from_seconds(end + 1))
        archives = {feed: _archive(data, feed) for feed in setup.feeds}
        for issued, valid in wanted.items():
            known = archives[main].known_at(issued, valid, step_s, main.is_reanalysis, faulty)
            for feed in extras:
                extra = archives[feed].known_at(issued, valid, step_s, feed.is_reanalysis)
                known = known.joined(feed.name, extra)
            found.append(known)
    return found


def _archive(data: pa.Table, feed: Feed) -> Archive:
    data = data.filter(pc.field("source") == feed.name)
    (point, points), (variable, variables) = (label_codes(data[n]) for n in ("point", "variable"))
    return Archive(
        [(place, name) for place in points for name in variables],
        point * len(variables) + variable,
        epoch_seconds(data["issued_at"]),
        epoch_seconds(data["ts"]),
        data["value"].to_numpy(),
        int(feed.delay.total_seconds()),
    )


def training_set(
    context: Context, setup: Setup, product: Product, start: datetime, until: datetime
) -> TrainingSet:
    """Return the issues of a period, replayed as they would have been made, and the power."""
    period = context.plant.timezone, start, until - timedelta(seconds=1)
    issues = training_issues(product, *period)
    weather = read_weather(context, setup, product, issues)
    # Short runs and holes in the archive leave room for more issues.
    covered = np.mean([(each.basis != CLIMATOLOGY).mean() for each in weather] or [1.0])
    if len(more := training_issues(product, *period, float(covered))) > 1.5 * len(issues):
        weather = read_weather(context, setup, product, more)
    return TrainingSet(
        product,
        weather,
        read_history(context, start, until),
        sum(ratings(context).values()),
        to_seconds(until),
    )


def read_situations(
    context: Context,
    setup: Setup,
    product: Product,
    issues: Sequence[datetime],
    planned: Sequence[Outage] | None,
) -> list[Situation]:
    """Return what was known at each issue time. With `planned` None, the whole plant is free."""
    step_s, rated = product.step_minutes * 60, ratings(context)
    history = read_history(context, issues[0] - _RECENT, issues[-1])
    stopped = _lasting_stops(context, issues)
    situations = []
    for weather, down in zip(read_weather(context, setup, product, issues), stopped, strict=True):
        outages, lasting = (
            ([], []) if planned is None else outages_at(weather.issued, planned, down)
        )
        capacity = Capacity(rated, outages, weather.valid, step_s)
        last_power = history.last_power(weather.issued, step_s)
        situations.append(Situation(weather, capacity, last_power, lasting))
    return situations


def _lasting_stops(context: Context, issues: Sequence[datetime]) -> list[list[str]]:
    """Return the turbines that had long been stopped at each issue time.

    A day's states are final only when it is over, so the issue's own day can only end a stop.
    """
    zone, least_h = context.plant.timezone, context.plant.forecast.lasting_stop_h
    months = months_between(
        *(local_day(t, zone) for t in (issues[0] - _STOPS_REMEMBERED, issues[-1]))
    )
    data = context.lake.read(FORECAST_STOPS, months)
    if not least_h or not len(data):
        return [[] for _ in issues]
    (turbine, names), day = label_codes(data["turbine_id"]), data["day"].to_numpy()
    produced, stopped_h = epoch_seconds(data["produced_at"]), data["stopped_h"].to_numpy()
    found = []
    for issued_at in issues:
        today = local_day(issued_at, zone)
        since = np.full(len(names), np.datetime64(today - _STOPS_REMEMBERED))
        seen = (produced >= 0) & (produced <= to_seconds(issued_at))
        np.maximum.at(since, turbine[seen], day[seen])
        counted = (day >= since[turbine]) & (day < np.datetime64(today))
        hours = np.bincount(turbine[counted], stopped_h[counted], len(names))
        found.append([names[number] for number in np.flatnonzero(hours >= least_h - 1e-9)])
    return found
