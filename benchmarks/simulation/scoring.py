"""Match the losses that were booked with those that happened, for each turbine and day.

Booked energy first meets true energy of the same cause. What is left on both sides is matched in
proportion: to other named causes, then to the parts of the performance loss. True energy that is
still left was not booked at all, as when the reference curve has absorbed it.
"""

import numpy as np
import pandas as pd

from benchmarks.simulation.faults import CAUSES, STANDSTILLS

CURTAILED = ["curtailed", "curtailed_by_hour", "curtailed_by_sector"]
NAMED = ["stopped", "high_wind", "environment", *CURTAILED, "icing"]
BOOKED = [*NAMED, "own_change", "weather", "unexplained"]
NOT_BOOKED, NO_LOSS, OVERSTATED = "not booked", "no loss", "overstated"
_DAY = ["turbine_id", "day"]


def match(truth: pd.DataFrame, booked: pd.DataFrame) -> pd.DataFrame:
    """Return kWh by `fault`, `tellable` and `booked` cause.

    `truth` has `fault`, `tellable` and `lost_kwh`, and `booked` has `cause` and `loss_kwh`, both
    by turbine and day. A named loss beyond the truth gets the fault `OVERSTATED` if that cause
    did act on that day, and else `NO_LOSS`.
    """
    have = booked.groupby([*_DAY, "cause"])["loss_kwh"].sum().unstack()
    days = have.index.union(pd.MultiIndex.from_frame(truth[_DAY]).unique())
    have = have.reindex(index=days, columns=BOOKED).fillna(0).clip(lower=0)
    spare = {cause: have[cause].to_numpy(float, copy=True) for cause in BOOKED}
    left = {
        key: rows.groupby(_DAY)["lost_kwh"]
        .sum()
        .reindex(days, fill_value=0)
        .to_numpy(float, copy=True)
        for key, rows in truth.groupby(["fault", "tellable"])
    }
    acted = {cause: np.zeros(len(days), bool) for cause in BOOKED}
    for (fault, _), lost in left.items():
        for cause in _family(CAUSES[fault]):
            acted[cause] |= lost > 0
    rows = []

    def settle(faults: list[str], causes: list[str]) -> None:
        keys = [key for key in left if key[0] in faults]
        owed, offered = sum(left[key] for key in keys), sum(spare[cause] for cause in causes)
        larger = np.maximum(np.maximum(owed, offered), 1e-9)
        rows.extend((*k, c, (left[k] * spare[c] / larger).sum()) for k in keys for c in causes)
        for key in keys:
            left[key] *= 1 - offered / larger
        for cause in causes:
            spare[cause] *= 1 - owed / larger

    def faults_of(causes: list[str]) -> list[str]:
        return [fault for fault, cause in CAUSES.items() if cause in causes]

    for cause in BOOKED:
        settle(faults_of([cause]), [cause])
    settle(faults_of(CURTAILED), CURTAILED)
    settle(list(STANDSTILLS), ["stopped"])
    for causes in (NAMED, ["unexplained"], ["own_change", "weather"]):
        settle(list(CAUSES), causes)
    rows += [(*key, NOT_BOOKED, lost.sum()) for key, lost in left.items()]
    for cause in NAMED:
        known = acted[cause]
        if cause == "stopped":
            known = known | np.any([acted[CAUSES[fault]] for fault in STANDSTILLS], axis=0)
        rows.append((OVERSTATED, False, cause, spare[cause][known].sum()))
        rows.append((NO_LOSS, False, cause, spare[cause][~known].sum()))
    matched = pd.DataFrame(rows, columns=["fault", "tellable", "booked", "kwh"])
    matched["result"] = [_result(*row[:3]) for row in rows]
    return matched[matched["kwh"] > 0]


def _family(cause: str) -> list[str]:
    return CURTAILED if cause in CURTAILED else [cause]


def _result(fault: str, tellable: bool, booked: str) -> str:
    """Judge a booking. A log says that a turbine was curtailed, so any such cause is right."""
    if fault == OVERSTATED:
        return OVERSTATED
    if fault != NO_LOSS and booked in _family(CAUSES[fault]):
        return "right"
    if booked == "stopped" and fault in STANDSTILLS and not tellable:
        return "plain stop"  # it did stand still, and no signal says why
    return "wrong" if booked in NAMED else "unexplained"


def shares(matched: pd.DataFrame) -> dict[str, float]:
    """Return the headline figures, in % of the energy that was truly lost."""
    kwh, result = matched["kwh"], matched["result"]
    lost = kwh[~matched["fault"].isin([NO_LOSS, OVERSTATED])].sum() or np.nan
    tellable = kwh[matched["tellable"]].sum() or np.nan
    return {
        "right % of tellable": 100
        * kwh[matched["tellable"] & (result == "right")].sum()
        / tellable,
        **{
            f"{name} %": 100 * kwh[result == name].sum() / lost
            for name in ("right", "wrong", "plain stop", "unexplained", OVERSTATED)
        },
        "tellable %": 100 * tellable / lost,
    }
