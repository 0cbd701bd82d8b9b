"""The cause of each record's shortfall and the basis for naming it, and their sums by day.

A cause refines a state, so it belongs to one of the account's four losses and never moves energy
between them. What normal records lose is `unexplained` here; `performance` then divides it.
"""

from typing import Any

import numpy as np

from windledger.arrays import FloatArray
from windledger.quality.days import GridPeriod
from windledger.quality.records import TurbineRecords
from windledger.quality.states.flags import POWER_FAULT, Bits, Codes, Flag, State, flagged
from windledger.schemas.tables.losses import BASES, LOSS_OF_CAUSE
from windledger.timegrid import INTERVALS_PER_HOUR

CAUSES = tuple(LOSS_OF_CAUSE)
_LOSSES = np.array(list(LOSS_OF_CAUSE.values()))
_UNEXPLAINED, _CONSUMPTION = CAUSES.index("unexplained"), CAUSES.index("standstill_consumption")
_LOGGED, _INFERRED, _OVERRIDE = map(BASES.index, ("logged", "inferred", "override"))


def record_causes(
    records: TurbineRecords, state: Codes, flags: Bits, downtime: FloatArray
) -> dict[str, Codes]:
    """Return each slot's `cause` and `basis`, as indices in `CAUSES` and `BASES`, or -1 for none.

    A record has none if it has no power, or is running normally or waiting without consumption.
    Under an override it has that basis all the same. One that only excludes the record leaves the
    basis of a stop, of curtailment and of ice, since it did not name them.
    """
    stopped, curtailed = state == State.STOPPED, state == State.CURTAILED
    excused, environment = stopped & (downtime == 0), records.logged_as("environment")
    ordered = records.logged_as("curtailed") | flagged(flags, Flag.SETPOINT)
    credible = ~flagged(flags, POWER_FAULT)
    doubtful = (state == State.OUTLIER) | ((state == State.SENSOR_FAULT) & credible)
    storm = flagged(flags, Flag.CUT_OUT_HYSTERESIS | Flag.HIGH_WIND)
    precedence = (  # the first line that holds gives the cause, and says whether a log shows it
        ("high_wind", excused & storm, environment),
        ("environment", excused, environment),
        ("stopped", stopped, records.logged_as("stopped")),
        ("curtailed", curtailed & ordered, True),
        ("curtailed_by_hour", curtailed & flagged(flags, Flag.HOUR_PATTERN), False),
        ("curtailed_by_sector", curtailed & flagged(flags, Flag.SECTOR_PATTERN), False),
        ("curtailed", curtailed, False),
        ("icing", state == State.ICING, records.logged_as("icing")),
        ("standstill_consumption", (records.power < 0) & credible, False),
        ("unexplained", doubtful, False),
    )
    cause, basis = np.full((2, len(state)), -1, np.int8)
    for name, where, logged in reversed(precedence):
        cause[where] = CAUSES.index(name)
        basis[where] = _INFERRED
        basis[where & logged] = _LOGGED
    named = stopped | curtailed | (state == State.ICING)
    basis[flagged(flags, Flag.OVERRIDE) | (flagged(flags, Flag.EXCLUDED) & ~named)] = _OVERRIDE
    return {"cause": cause, "basis": basis}


def daily_causes(
    cause: Codes, basis: Codes, power_kw: FloatArray, shortfall_kw: FloatArray, period: GridPeriod
) -> dict[str, Any]:
    """Return one turbine's rows of `causes_daily`, from the slots of a period.

    NaN shortfall marks an unassessed slot. A day with any other has a row for each cause and basis
    among them, and one for `unexplained`.
    """
    slots, days = np.flatnonzero(~np.isnan(shortfall_kw)), period.days
    day, cause, basis = np.searchsorted(days.ends, slots, "right"), cause[slots], basis[slots]
    cause = np.where((cause < 0) & (basis == _OVERRIDE), _UNEXPLAINED, cause)
    shape = (len(days.lengths), len(CAUSES), len(BASES))
    # What a waiting turbine draws is consumption. What the curve's foot expects of it is not.
    booked = np.where(cause == _CONSUMPTION, -power_kw[slots], shortfall_kw[slots]) * (cause >= 0)
    cells = np.ravel_multi_index((day, cause, basis), shape, mode="clip")
    size = int(np.prod(shape))
    lost_kw = np.bincount(cells, booked, size).astype(float).reshape(shape)
    listed = np.bincount(cells, cause >= 0, size).reshape(shape) > 0
    # As in the account, a day's surplus under stops, orders or ice is the turbine's performance.
    for loss in ("stopped", "curtailed", "icing"):
        own = np.flatnonzero(loss == _LOSSES)
        surplus = np.ix_(lost_kw[:, own].sum(axis=(1, 2)) < 0, own)
        lost_kw[surplus], listed[surplus] = 0, False
    rest = np.bincount(day, shortfall_kw[slots], shape[0]) - lost_kw.sum(axis=(1, 2))
    lost_kw[:, _UNEXPLAINED, _INFERRED] += rest
    listed[day, _UNEXPLAINED, _INFERRED] = True
    day, causes, bases = np.nonzero(listed)
    return {
        "day": np.datetime64(period.first) + day,
        "cause": np.array(CAUSES)[causes],
        "basis": np.array(BASES)[bases],
        "loss": _LOSSES[causes],
        "loss_kwh": lost_kw[listed] / INTERVALS_PER_HOUR,
    }
