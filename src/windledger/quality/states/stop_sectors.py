"""Sectors in which a turbine keeps stopping, though the wind may seldom cross both their edges.

This is a scan statistic, after Kulldorff. The candidate is the sector in which standing most
outweighs running. It counts if stops begin there far more often than the running explains.
Each day is compared with itself, since a faulty week in a steady wind also keeps to one sector.
The thresholds are judgements.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from windledger.arrays import BoolArray, FloatArray
from windledger.quality.days import after
from windledger.quality.records import PLACES
from windledger.quality.states.envelope import EnvelopeComparison, Pattern

_SECTORS, _WIDEST = PLACES["sector"], 18  # of 5°
_LONGEST = 12  # records of one stop that count, so that a long repair does not choose the sector
_FEWEST_STOPS, _FEWEST_DAYS = 6, 3
_RUNNING_WEIGHT = 0.5  # a scheme may have begun lately
_LEAST_WINDS_MS = (0, 7, 10)  # from which a scheme may apply
_LAST_DAYS = (30, 90)
_LIKELIHOOD = 7.0  # the log of the likelihood ratio


def stop_sectors(
    seen: EnvelopeComparison, running: BoolArray, stopped: BoolArray, spans: Sequence[int | None]
) -> list[tuple[int, Pattern]]:
    """Return the patterns of so many days up to each day, or with None, those of all days."""
    found = []
    for least_ms in _LEAST_WINDS_MS:
        windy = seen.wind_ms >= least_ms
        if np.count_nonzero(stopped & windy & after(seen.records.producing)) >= _FEWEST_STOPS:
            scan = _Scan(seen, running & windy, stopped & windy)
            found += [each for span in spans for each in scan.patterns(span)]
    return found


class _Scan:
    """One turbine's running and stops, by day and sector."""

    def __init__(self, seen: EnvelopeComparison, running: BoolArray, stopped: BoolArray) -> None:
        days, place = seen.records.days, seen.records.places["sector"]
        cell = np.repeat(np.arange(len(days.lengths)), days.lengths) * _SECTORS + place.clip(0)

        def table(weight: FloatArray | BoolArray) -> FloatArray:
            sums = np.bincount(cell, weight * (place >= 0), len(days.lengths) * _SECTORS)
            return np.asarray(sums, float).reshape(-1, _SECTORS)

        power = np.nan_to_num(seen.available).clip(0)
        stood = stopped * _LONGEST / days.run_length(stopped).clip(_LONGEST)
        begins = stopped & after(seen.records.producing)
        running = running & ~days.beside(stopped)  # those hold a part of the stop
        self._begun, self._exposed = table(begins), table(running | begins)
        self._balance = table(power * (stood - _RUNNING_WEIGHT * running))

    def patterns(self, span: int | None) -> Iterator[tuple[int, Pattern]]:
        """Yield each day with the pattern of so many days up to it.

        With None, yield those of all days and of the last ones, for a scheme that began late.
        """
        count = len(self._begun)
        windows = [(day, span) for day in range(count)] if span else []
        for day, length in windows or [(count - 1, n) for n in (count, *_LAST_DAYS)]:
            rows = slice(max(day + 1 - length, 0), day + 1)
            if self._begun[rows].sum() >= _FEWEST_STOPS and (pattern := self._pattern(rows)):
                yield day, pattern

    def _pattern(self, rows: slice) -> Pattern | None:
        total = np.cumsum(np.tile(self._balance[rows].sum(axis=0), 2))
        before = np.arange(_SECTORS)[:, None]
        windows = total[before + 1 + np.arange(_WIDEST)] - total[before]
        if windows.max() <= 0:
            return None
        start, more = divmod(int(windows.argmax()), _WIDEST)
        pattern = Pattern("sector", (start + 1) % _SECTORS, (start + 1 + more) % _SECTORS, 1, True)
        inside = pattern.has(np.arange(_SECTORS), margin=1)  # stops begin at its very edge
        begun, exposed = self._begun[rows], self._exposed[rows]
        daily, share = begun[:, inside].sum(axis=1), exposed[:, inside].sum(axis=1)
        share /= exposed.sum(axis=1).clip(1)
        found, stops, expected = daily.sum(), begun.sum(), share @ begun.sum(axis=1)
        if found < max(_FEWEST_STOPS, expected + 1) or np.count_nonzero(daily) < _FEWEST_DAYS:
            return None
        seen, due = np.array([found, stops - found]), np.array([expected, stops - expected])
        return pattern if seen @ np.log(seen.clip(1) / due) >= _LIKELIHOOD else None
