"""The shape audit: rules that reject a curve which overshoots, dips or goes negative.

Silva (2022) found that the fits of lowest RMSE often do so where records are few, and that only a
plot shows it. A scheduled refit has nobody to look. The rules and their limits are our judgement.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from windledger.arrays import BoolArray, FloatArray
from windledger.curves.tabulated import USUAL_CUT_IN_MS, WINDS
from windledger.schemas.limits import POSSIBLE_POWER

_KNEE = 0.9  # share of its top at which a curve starts to level off
_STALL_KNEE = 0.75
_PLATEAU = 1.45  # times the wind at the knee; turbulence rounds the corner up to there
_NEAR_CUT_IN = 0.15  # of rated power for each m/s: a 10-minute mean under cut-in holds gusts
# Many turbines are set a little above their nameplate, and stall control is loose.
_MOST_HEADROOM = {"pitch": 0.05, "stall": POSSIBLE_POWER[1] - 1}

_WORDS = {
    "not_finite": "no finite output",
    "below_zero": "output below zero",
    "above_rated": "output above rated",
    "below_cut_in": "output below cut-in",
    "dip": "a dip",
    "falling_plateau": "a falling plateau",
    "rising_plateau": "a rising plateau",
}


@dataclass(frozen=True)
class AuditLimits:
    """The turbine's ratings that its curve is audited against."""

    rated: float
    """In the curve's unit of power."""
    cut_in_ms: float | None = None
    cut_out_ms: float = 25.0
    regulation: str = "pitch"
    storm_control_ms: float | None = None
    tolerance_pct: float = 2.0  # of rated power; a smaller flaw is not reported
    headroom: float = 0.0
    """How far above rated the turbine is known to run, as a share of it."""

    def with_headroom(self, power: FloatArray) -> "AuditLimits":
        """Return these limits with the headroom that a turbine's records show."""
        seen = float(power.max(initial=self.rated)) / self.rated - 1
        return replace(self, headroom=min(seen, _MOST_HEADROOM[self.regulation]))


@dataclass(frozen=True)
class Finding:
    """One flaw of a curve, where it is worst."""

    kind: str
    wind_speed_ms: float
    size_pct: float
    """In percent of rated power."""

    def __str__(self) -> str:
        size = f" ({self.size_pct:.1f} % of rated)" if np.isfinite(self.size_pct) else ""
        return f"{_WORDS[self.kind]} at {self.wind_speed_ms:.1f} m/s{size}"


def audit_table(table: FloatArray, limits: AuditLimits) -> list[Finding]:
    """Return the flaws of a tabulated curve from calm to cut-out. A sound curve has none."""
    wind = WINDS[limits.cut_out_ms >= WINDS]
    share = table[: len(wind)] / limits.rated
    if not (finite := np.isfinite(share)).all():
        return [Finding("not_finite", float(wind[np.argmin(finite)]), np.inf)]
    findings = []
    for kind, size, where in _flaws(wind, share, limits):
        worst = int(np.argmax(np.where(where, size, -np.inf)))
        if where[worst] and 100 * size[worst] > limits.tolerance_pct:
            findings.append(Finding(kind, float(wind[worst]), float(100 * size[worst])))
    return findings


def _flaws(
    wind: FloatArray, share: FloatArray, limits: AuditLimits
) -> Iterator[tuple[str, FloatArray, BoolArray]]:
    """Yield each kind of flaw, its size at every wind, and the winds where it counts."""
    everywhere = np.ones(len(wind), dtype=bool)
    yield "below_zero", -share, everywhere
    yield "above_rated", share - 1, share > 1 + limits.headroom + limits.tolerance_pct / 100
    cut_in = USUAL_CUT_IN_MS if limits.cut_in_ms is None else limits.cut_in_ms
    gusts = _NEAR_CUT_IN * np.maximum(wind - cut_in + 1, 0)
    yield "below_cut_in", share, (wind < cut_in) & (share > gusts + limits.tolerance_pct / 100)

    top, drop = min(share.max(), 1), np.maximum.accumulate(share) - share
    if limits.regulation == "stall":
        yield "dip", drop, wind <= wind[np.argmax(share >= _STALL_KNEE * top)]
        return
    governed = wind <= (limits.storm_control_ms or np.inf)
    plateau = governed & (wind >= _PLATEAU * wind[np.argmax(share >= _KNEE * top)])
    highest_later = np.maximum.accumulate(share[::-1])[::-1]
    recovers = highest_later - share > drop / 2
    yield "dip", drop, governed & (recovers | ~plateau)
    yield "falling_plateau", drop, plateau & ~recovers
    # Measured from the best level so far, so that the way out of a dip is not reported twice.
    start = np.argmax(plateau)
    yield "rising_plateau", share - (share + drop)[start], plateau
