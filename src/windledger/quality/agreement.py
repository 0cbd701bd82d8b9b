"""How well each turbine agrees with every other turbine, mast and weather model.

A turbine's wind speed is regressed on each source's over its reference period, which is the linear
method of measure-correlate-predict. The turbines whose wind and power correlate best with its own
are its neighbours where positions are missing. Sums over all pairs are products of matrices, taken
a month at a time, so that a large plant needs little time and memory.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from windledger.arrays import FloatArray
from windledger.curves.operation.settings import ReferencePeriod
from windledger.quality.days import GridPeriod
from windledger.quality.substitutes import NEIGHBOURS, Anemometer
from windledger.schemas.limits import PRODUCING
from windledger.stats import ratio
from windledger.timegrid import INTERVALS_PER_DAY

# Judgements.
_LEAST_OVERLAP = INTERVALS_PER_DAY  # common records that a regression needs
_LEAST_SHARE = 0.25  # of the largest overlap; a few days can agree well by luck
_LEAST_CORRELATION = 0.5  # below it, a source says little more than the mean wind


@dataclass(frozen=True)
class WindTransfer:
    """The line that gives a turbine's wind from another source's, and its error (RMSE)."""

    source: str
    """`nacelle`, `mast` or `weather`."""
    id: str
    intercept_ms: float
    slope: float
    error_ms: float


def transfers_to_json(transfers: Iterable[WindTransfer]) -> str:
    """Return a turbine's transfers as text."""
    return json.dumps([astuple(transfer) for transfer in transfers])


def transfers_from_json(text: str) -> list[WindTransfer]:
    """Return stored transfers."""
    return [WindTransfer(*fields) for fields in json.loads(text)]


class PlantSample(NamedTuple):
    """Checked values of some days, one for each slot. A source without any may be left out."""

    period: GridPeriod
    own_wind_ms: Mapping[str, FloatArray]
    """By turbine, the wind that its curve is made from."""
    power: Mapping[str, FloatArray]
    """By turbine, as a share of rated power."""
    winds: Mapping[Anemometer, FloatArray]


class Agreement(NamedTuple):
    """What one reference period says about a turbine."""

    transfers: list[WindTransfer]
    neighbours: list[str]
    """In the order of their ids, which a young reference does not change from day to day."""


def measure_agreement(
    periods: Sequence[ReferencePeriod], samples: Iterable[PlantSample]
) -> list[Agreement]:
    """Return the agreement in each period. None depends on a record outside its own days."""
    wind, power = _PairSums(periods), _PairSums(periods)
    for sample in samples:
        wind.add(sample.period, sample.own_wind_ms, sample.winds)
        # A stop says nothing about where a turbine stands.
        running = {name: np.where(p > PRODUCING, p, np.nan) for name, p in sample.power.items()}
        power.add(sample.period, running, {("nacelle", name): p for name, p in running.items()})
    found = []
    for row, period in enumerate(periods):
        winds, powers = wind.lines(row), power.lines(row)
        transfers = [
            WindTransfer(*key, *(round(v, 4) for v in (line.intercept, line.slope, line.error)))
            for key, line in winds.items()
        ]
        found.append(Agreement(transfers, _best_agreeing(period.turbine_id, winds, powers)))
    return found


class _Line(NamedTuple):
    intercept: float
    slope: float
    error: float
    unexplained: float
    """One minus the squared correlation."""
    records: float


def _best_agreeing(name: str, *signals: Mapping[Anemometer, _Line]) -> list[str]:
    """Return the turbines that leave the least of this one's signals unexplained."""
    shares: list[dict[str, float]] = []
    for lines in signals:
        others = {key[1]: v for key, v in lines.items() if key[0] == "nacelle" and key[1] != name}
        if others:
            least = _LEAST_SHARE * max(line.records for line in others.values())
            shares.append({key: v.unexplained for key, v in others.items() if v.records >= least})
    names = sorted({other for share in shares for other in share})
    names.sort(key=lambda other: sum(share.get(other, 1.0) for share in shares))
    return sorted(names[:NEIGHBOURS])


class _PairSums:
    """The sums that least squares needs, for each period's turbine against each source."""

    def __init__(self, periods: Sequence[ReferencePeriod]) -> None:
        self._periods = periods
        self._sums: dict[Anemometer, FloatArray] = {}

    def add(
        self,
        days: GridPeriod,
        own: Mapping[str, FloatArray],
        sources: Mapping[Anemometer, FloatArray],
    ) -> None:
        if not sources:
            return
        y = np.full((len(self._periods), days.days.size), np.nan)
        for row, period in enumerate(self._periods):
            if period.turbine_id in own:
                after = min(period.end, days.last) + timedelta(days=1)
                span = slice(days.slot_of(period.start), days.slot_of(after))
                y[row, span] = own[period.turbine_id][span]
        x = np.array(list(sources.values()))
        has_x, has_y = np.isfinite(x).astype(float), np.isfinite(y).astype(float).T
        x, y = np.nan_to_num(x), np.nan_to_num(y).T
        sums = has_x @ has_y, x @ has_y, has_x @ y, x**2 @ has_y, has_x @ y**2, x @ y
        for key, values in zip(sources, np.stack(sums, axis=-1), strict=True):
            self._sums[key] = self._sums.get(key, 0) + values

    def lines(self, row: int) -> dict[Anemometer, _Line]:
        """Return one period's regression on each source that has enough in common with it."""
        keys = sorted(self._sums)
        count, *sums = np.array([self._sums[key][row] for key in keys]).reshape(-1, 6).T
        x, y, xx, yy, xy = (ratio(values, count) for values in sums)
        xx, yy, xy = xx - x * x, yy - y * y, xy - x * y
        slope, correlation = ratio(xy, xx), ratio(xy, np.sqrt(np.abs(xx * yy)))
        unexplained = np.maximum(1 - correlation**2, 0)
        fields = np.array(
            [y - slope * x, slope, np.sqrt(unexplained * abs(yy)), unexplained, count]
        )
        usable = (count >= _LEAST_OVERLAP) & (correlation >= _LEAST_CORRELATION)
        return {keys[at]: _Line(*fields[:, at].tolist()) for at in np.flatnonzero(usable)}
