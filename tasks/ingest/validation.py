"""Profile new files, and let Great Expectations judge the profiles."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windledger.arrays import BoolArray, FloatArray
from windledger.readers.batch import Batch
from windledger.schemas.fleet import Turbine
from windledger.schemas.suites import SUITE, Check

Profile = dict[str, float]

_SAMPLE = 20_000
_ENOUGH = 6  # values below which a share says nothing about a file as a whole
_POWER_RANGE = (-0.25, 1.5)  # of rated
_WIND_RANGE = (0.0, 75.0)
_TEMPERATURE_RANGE = (-60.0, 60.0)
_SAMPLED = ("turbine_id", "power_kw", "wind_speed_ms", "temperature_c")


class Profiler:
    """Takes in a file's batches and keeps a bounded, even sample of them."""

    def __init__(self, turbines: Mapping[str, Turbine]) -> None:
        self._turbines = turbines
        self._random = np.random.default_rng(0)
        self._samples: list[pa.Table] = []
        self._share = 1.0
        self._rows = 0
        self._records = 0
        self._unreadable = 0
        self._reasons: Counter[str] = Counter()
        self._first_lines: dict[str, int] = {}

    def add(self, batch: Batch) -> None:
        """Take in one batch."""
        self._rows += batch.rows_read
        self._records += len(batch.records)
        if len(rejected := batch.rejected):
            # Leaving turbines out of the config is a choice, not a fault of the file.
            chosen = pc.match_substring(rejected["reason"], "unknown turbine", ignore_case=True)
            self._unreadable += len(pc.unique(rejected["line"].filter(pc.invert(chosen))))
            for row in rejected.slice(0, 100).to_pylist():
                self._reasons[row["reason"]] += 1
                self._first_lines.setdefault(row["reason"], row["line"])
        if "turbine_id" in batch.records.column_names:
            self._sample(batch.records)

    def _sample(self, records: pa.Table) -> None:
        held = sum(map(len, self._samples))
        while held + self._share * len(records) > 2 * _SAMPLE:
            self._share, held = self._share / 2, held // 2
            self._samples = [self._thin(sample, 0.5) for sample in self._samples]
        names = [name for name in _SAMPLED if name in records.column_names]
        self._samples.append(self._thin(records.select(names), self._share))

    def _thin(self, data: pa.Table, share: float) -> pa.Table:
        return data.take(self._random.choice(len(data), round(share * len(data)), replace=False))

    @property
    def commonest_rejection(self) -> str:
        """A sentence on why rows were rejected, or nothing."""
        for reason, _ in self._reasons.most_common(1):
            return f"Line {self._first_lines[reason]}: {reason}"
        return ""

    def profile(self) -> Profile:
        """Return the figures that the suite judges."""
        figures: dict[str, float | None] = {"readable": 1}
        if self._records or self._reasons:
            figures["records"] = self._records
        if self._rows >= _ENOUGH:
            figures["unreadable_rows_pct"] = 100 * self._unreadable / self._rows
        if self._samples and self._records:
            figures |= self._signal_figures(pa.concat_tables(self._samples))
        return {name: float(value) for name, value in figures.items() if value is not None}

    def _signal_figures(self, sample: pa.Table) -> dict[str, float | None]:
        signals = {name: sample[name].to_numpy() for name in sample.column_names[1:]}
        figures: dict[str, float | None] = {}
        if (wind := signals.get("wind_speed_ms")) is not None:
            figures["wind_speed_missing_pct"] = _percent(np.isnan(wind))
            figures["wind_speed_impossible_pct"] = _outside(wind, _WIND_RANGE)
            figures["wind_beyond_range_pct"] = _outside(np.unique(wind), _WIND_RANGE)
        if "temperature_c" in signals:
            temperature = signals["temperature_c"]
            figures["temperature_impossible_pct"] = _outside(temperature, _TEMPERATURE_RANGE)
        if "power_kw" in signals:
            ids = pc.index_in(sample["turbine_id"], pa.array(list(self._turbines))).to_numpy()
            ratings = np.array([turbine.spec.rated_power_kw for turbine in self._turbines.values()])
            power = signals["power_kw"] / ratings[ids]
            figures["power_missing_pct"] = _percent(np.isnan(power))
            figures["power_impossible_pct"] = _outside(power, _POWER_RANGE)
            # Distinct values, so that neither a sentinel nor a long stop at zero decides.
            figures["power_beyond_rating_pct"] = _outside(np.unique(power), _POWER_RANGE)
            if wind is not None:
                figures |= _power_against_wind(power, wind)
        return figures


def _power_against_wind(power: FloatArray, wind: FloatArray) -> dict[str, float | None]:
    """Tell small power from a stop: only a running turbine's power follows the wind."""
    windy = (wind > 4) & (wind < 25) & ~np.isnan(power)
    running = windy & (power > 0)
    figures: dict[str, float | None] = {}
    if running.sum() >= max(_ENOUGH, windy.sum() / 2) and len(np.unique(power[running])) > 3:
        ranks = [np.argsort(np.argsort(values[running])) for values in (wind, power)]
        beyond_chance = np.asarray(np.corrcoef(ranks))[0, 1] > min(
            0.9, 0.3 + 2.5 / np.sqrt(running.sum())
        )
        steady_at_rated = wind[running].min() > 11 and abs(np.median(power[running]) - 1e-3) < 5e-5
        if beyond_chance or steady_at_rated:
            figures["peak_of_tracking_power_pct"] = 100 * float(np.quantile(power[running], 0.98))
    if (strong := running & (wind > 11) & (power > 0.01)).sum() >= 6 * _ENOUGH:
        figures["power_in_strong_wind_pct"] = 100 * float(np.quantile(power[strong], 0.98))
    return figures


def _percent(marked: BoolArray) -> float | None:
    return 100 * float(marked.mean()) if len(marked) >= _ENOUGH else None


def _outside(values: FloatArray, limits: tuple[float, float]) -> float | None:
    values = values[~np.isnan(values)]
    return _percent((values < limits[0]) | (values > limits[1]))


@dataclass(frozen=True)
class Result:
    """One check on one file."""

    check: Check
    value: float
    success: bool

    @property
    def message(self) -> str:
        """What the failure means."""
        return self.check.message.format(value=self.value)


def validate(profiles: Sequence[Profile]) -> list[list[Result]]:
    """Judge files by their profiles, in one batch with a row for each file."""
    if not any(profiles):
        return [[] for _ in profiles]
    import great_expectations as gx
    import pandas as pd
    from great_expectations.data_context.types import base
    from great_expectations.expectations.core.expect_column_values_to_be_between import (
        ExpectColumnValuesToBeBetween,
    )

    frame = pd.DataFrame(profiles, dtype=float)
    checks = [check for check in SUITE if check.figure in frame]
    # Batch definitions give wrong results when shared, so every call has a context of its own.
    settings = base.DataContextConfig(
        store_backend_defaults=base.InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
        progress_bars=base.ProgressBarsConfig(globally=False),
    )
    context = gx.get_context(settings, mode="ephemeral")
    asset = context.data_sources.add_pandas("inbox").add_dataframe_asset("files")
    batch = asset.add_batch_definition_whole_dataframe("new").get_batch({"dataframe": frame})
    expectations = [
        ExpectColumnValuesToBeBetween(column=c.figure, min_value=c.at_least, max_value=c.at_most)
        for c in checks
    ]
    suite = gx.ExpectationSuite("new files", expectations)
    failed = _failed_rows(batch.validate(suite, result_format="COMPLETE").results)
    return [
        [Result(c, p[c.figure], row not in failed[c.figure]) for c in checks if c.figure in p]
        for row, p in enumerate(profiles)
    ]


def _failed_rows(results: Iterable[Any]) -> dict[str, set[int]]:
    failed = {}
    for result in results:
        # An error inside the library looks like a failed check, and must not cost a good file.
        if "unexpected_count" not in result.result:
            raise RuntimeError(f"Great Expectations failed: {result.exception_info}")
        rows = result.result.get("unexpected_index_list", ())
        failed[result.expectation_config.kwargs["column"]] = set(rows)
    return failed


def verdict(results: Iterable[Result], detail: str = "") -> str | None:
    """Return why a file is quarantined, or None. `detail` says why it or its rows were refused."""
    for result in results:
        if not result.success and result.check.quarantines:
            if result.check.figure == "readable":
                return detail
            about_rows = result.check.figure in ("records", "unreadable_rows_pct")
            return f"{result.message} {detail}" if about_rows else result.message
    return None


def judge(
    batches: Iterable[Batch], turbines: Mapping[str, Turbine]
) -> tuple[str | None, list[str]]:
    """Return why one file would be quarantined, or None, and its warnings."""
    profiler = Profiler(turbines)
    for batch in batches:
        profiler.add(batch)
    (results,) = validate([profiler.profile()])
    warnings = [r.message for r in results if not r.success and not r.check.quarantines]
    return verdict(results, profiler.commonest_rejection), warnings
