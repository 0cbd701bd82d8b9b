"""Judge SCADA columns by their values: power follows wind, and a counter only rises.

The thresholds are judgements. The draft asks the user to confirm whatever rests on them.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa

from windledger.arrays import BoolArray, FloatArray
from windledger.readers.table.cells import without_sentinels
from windledger.readers.table.names import fold, unnumbered
from windledger.readers.table.reader import InputTable
from windledger.scaffold.survey import first_rows, is_numeric, time_columns
from windledger.scaffold.vocabulary import ColumnMatch, may_hold
from windledger.scaffold.yaml_draft import YamlKey
from windledger.schemas.config.sources import TURBINE_MARK
from windledger.schemas.limits import NEGATIVE_MISSING_CODES

COUNTER = "energy_counter"

_FEWEST_ROWS, _MOST_ROWS = 100, 5000  # that are compared
_UNRELATED = 0.4  # a rank correlation of power with wind that stops and curtailment stay above
_FITS = 0.85  # the least correlation of a column with the power that a wind should give
_VANE_DEG = 30.0  # a turbine that yaws keeps most of its vane's readings within this
_CUT_IN_MS, _RATED_MS = 3.0, 12.0  # of a usual turbine


def is_label(labels: pa.DictionaryArray, text: str) -> BoolArray:
    """Tell which rows have a text."""
    code = labels.dictionary.index(text).as_py()
    return np.asarray(labels.indices.fill_null(-2).to_numpy() == code)


@dataclass(frozen=True)
class SampleValues:
    """The first rows of a table in its order, with NaN where a row lacks a column or a tag."""

    columns: Mapping[str, FloatArray]
    turbines: pa.DictionaryArray | None

    @classmethod
    def of_columns(cls, table: InputTable, id_column: str | None) -> Self:
        """Read every column of numbers."""
        others = {id_column, *time_columns(table)}
        names = [n for n in table.columns if table.columns.count(n) == 1 and n not in others]
        names = [name for name in names if fold(name) and is_numeric(table, name)]
        texts = [id_column] if id_column else []
        if not names:
            return cls({}, None)
        rows, plain = first_rows(table, names, texts), {unnumbered(name) for name in table.columns}
        shown = unnumbered if len(plain) == len(table.columns) else str
        columns = {
            shown(name): without_sentinels(values, NEGATIVE_MISSING_CODES)
            for name, values in rows.numbers.items()
        }
        return cls(columns, rows.text(id_column) if id_column else None)

    @classmethod
    def of_tags(cls, table: InputTable, tag: str, value: str, id_column: str | None) -> Self:
        """Read each tag's values. No two tags share a row, so they show only what is a counter."""
        rows = first_rows(table, [value], [tag, *([id_column] if id_column else [])])
        tags, values = rows.text(tag)[: 10 * _MOST_ROWS], rows.number(value)[: 10 * _MOST_ROWS]
        names = tags.dictionary.to_pylist()[:500]
        columns = {name: np.where(is_label(tags, name), values, np.nan) for name in names}
        return cls(columns, rows.text(id_column)[: len(tags)] if id_column else None)

    def review(
        self, named: Mapping[str, ColumnMatch], ids: Sequence[str]
    ) -> dict[str, ColumnMatch]:
        """Return the signals that names gave, completed or corrected. `ids` are a wide table's."""
        signals = dict(named)
        if "wind_direction" in named and self._is_relative(_first(named["wind_direction"], ids)):
            del signals["wind_direction"]
        if "power" in signals and self._is_counter(_first(signals["power"], ids)):
            doubt = "Its values only rise."
            signals[COUNTER] = ColumnMatch(signals.pop("power").column, False, doubt)
        elif COUNTER in signals:
            counter, name = signals.pop(COUNTER), _first(named[COUNTER], ids)
            if "power" not in signals:
                is_energy = len(self._steps(name)) >= _FEWEST_ROWS and not self._is_counter(name)
                energy = ColumnMatch(counter.column, False, "Its values rise and fall.")
                signals |= {"power": energy} if is_energy else {COUNTER: counter}
        if COUNTER in signals:
            return signals
        pair: dict[str, str]
        pair = {s: _first(signals[s], ids) for s in ("power", "wind_speed") if s in signals}
        if len(pair) == 2 and not self._disagree(*pair.values()):
            return signals
        if len(pair) == 2:
            doubt = f"It does not follow the wind in '{pair['wind_speed']}'."
            signals["power"] = replace(signals["power"], is_sure=False, doubt=doubt)
        if ids:
            return signals
        taken = {m.column for s, m in signals.items() if m.is_sure and s not in pair}
        for signal, name in self._best_pair(pair if len(pair) == 1 else {}, taken).items():
            if name != pair.get(signal):
                doubt = "The values suggest it, as power follows wind, but the names do not."
                signals = {s: match for s, match in signals.items() if match.column != name}
                signals[signal] = ColumnMatch(name, False, doubt)
        return signals

    def wind_unit(self, signals: Mapping[str, ColumnMatch], ids: Sequence[str]) -> YamlKey | None:
        """Return another unit than m/s, if the power comes at too high a wind for that."""
        if "power" not in signals:
            return None
        power, wind = self._together(*(_first(signals[s], ids) for s in ("power", "wind_speed")))
        if len(power) < _FEWEST_ROWS:
            return None
        half = wind[np.abs(power - np.quantile(power, 0.995) / 2) < np.quantile(power, 0.995) / 10]
        if len(half) < 5 or (speed := float(np.median(half))) < 13.5:
            return None
        check = f"power is half its peak at a wind of {speed:.3g}. Is that knots, mph or km/h?"
        return YamlKey("wind_speed", "km/h" if speed > 23 else "knots", check=check)

    def rises(self, name: str) -> Iterator[tuple[str, FloatArray]]:
        """Yield each turbine, or empty text, with a column's steps in the direction of most."""
        values = self.columns.get(name, np.array([]))
        labels = self.turbines if len(values) else None
        for turbine in [""] if labels is None else labels.dictionary.to_pylist():
            own = values if labels is None else values[is_label(labels, turbine)]
            steps = np.diff(own[~np.isnan(own)])
            yield turbine, steps if np.sign(steps).sum() >= 0 else -steps  # newest rows first

    def _steps(self, name: str) -> FloatArray:
        return np.concatenate([[], *(steps for _, steps in self.rises(name))])

    def _is_counter(self, name: str) -> bool:
        steps = self._steps(name)
        if len(rises := steps[steps > 0]) < _FEWEST_ROWS / 2 or np.ptp(rises) < 1e-6 * rises[0]:
            return False
        return bool((steps < -0.1 * np.median(rises)).sum() < 0.03 * len(rises))

    def _is_relative(self, name: str) -> bool:
        """Tell whether a direction is a vane's angle to the nacelle, which stays about zero."""
        values = self.columns.get(name, np.array([]))
        if len(values := values[~np.isnan(values)]) < _FEWEST_ROWS:
            return False
        low, high = np.quantile(values, [0.2, 0.8])
        return bool(-_VANE_DEG < low < 0 < high < _VANE_DEG)

    def _together(self, first: str, second: str) -> tuple[FloatArray, FloatArray]:
        if first not in self.columns or second not in self.columns:
            return np.array([]), np.array([])
        a, b = self.columns[first], self.columns[second]
        rows = np.flatnonzero(~np.isnan(a + b))
        rows = rows[:: len(rows) // _MOST_ROWS + 1]
        return a[rows], b[rows]

    def _disagree(self, power_name: str, wind_name: str) -> bool:
        power, wind = self._together(power_name, wind_name)
        if len(wind) < _FEWEST_ROWS:
            return False
        low, high = np.quantile(wind, [0.1, 0.9])
        if high > 150:  # in any unit
            return True
        if high < 6 or high - low < 2 or not np.ptp(power):  # a calm, or a stop, shows nothing
            return False
        return bool(pd.Series(power).rank().corr(pd.Series(wind).rank()) < _UNRELATED)

    def _best_pair(self, fixed: Mapping[str, str], taken: set[str]) -> dict[str, str]:
        """Return the power and the wind speed that are most like a power curve, if any are."""
        powers, winds = (
            [fixed[signal]]
            if signal in fixed
            else [name for name in self.columns if name not in taken and may_hold(signal, name)]
            for signal in ("power", "wind_speed")
        )
        winds = [name for name in winds if _is_like_wind(self.columns.get(name, np.array([])))]
        fits = {(p, w): self._fit(p, w) for w in winds[:30] for p in powers[:300] if p != w}
        best = max(fits, key=lambda pair: fits[pair], default=None)
        return {"power": best[0], "wind_speed": best[1]} if best and fits[best] > _FITS else {}

    def _fit(self, power_name: str, wind_name: str) -> float:
        power, wind = self._together(power_name, wind_name)
        expected = np.clip(wind, _CUT_IN_MS, _RATED_MS) ** 3
        if len(wind) < _FEWEST_ROWS or not np.ptp(expected) or power.mean() <= 0:
            return 0.0
        # Rotor speed and other anemometers follow wind too, but vary no more than it does.
        if power.std() / power.mean() < 1.25 * wind.std() / wind.mean():
            return 0.0
        return float(np.corrcoef(power, expected)[0, 1])


def _first(match: ColumnMatch, ids: Sequence[str]) -> str:
    return match.column.replace(TURBINE_MARK, ids[0]) if ids else match.column


def _is_like_wind(values: FloatArray) -> bool:
    if len(values := values[~np.isnan(values)]) < _FEWEST_ROWS:
        return False
    low, middle, high = np.quantile(values, [0.01, 0.5, 0.99])
    return bool(low >= 0 and 2.5 < middle < 16 and high < 40)
