"""Find normal operation in a reference period that has faults and curtailment of its own."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from windledger.arrays import BoolArray
from windledger.quality.records import TurbineRecords
from windledger.quality.states.classify import Verdict, classify
from windledger.quality.states.envelope import Envelope
from windledger.quality.states.envelope_fit import (
    Sample,
    fine_fit,
    power_resolution,
    probably_free,
    rough_fit,
)
from windledger.quality.states.flags import Flag, State, flagged
from windledger.schemas.config.monitoring import MonitoringSettings

_SPOILED = 0.1  # share of producing records; above it the rough envelope deserves a second round
_ICED_DAY = 6  # records
_FAULTY_LEVEL = 1.5  # allowances

_Fit = Callable[..., Envelope]


def learn_envelopes(
    fleet: Mapping[str, TurbineRecords], guess: Envelope, settings: MonitoringSettings
) -> dict[str, Envelope]:
    """Return the envelope of each of several turbines of one type."""
    warm_above = settings.icing.reference_temperature_c
    resolution = {name: power_resolution(records) for name, records in fleet.items()}

    def fit_all(
        fit: _Fit, chosen: Mapping[str, BoolArray], prior: Envelope
    ) -> tuple[Envelope, dict[str, Envelope]]:
        samples = {name: Sample.of(fleet[name], chosen[name], warm_above) for name in fleet}
        spec = next(iter(fleet.values())).spec
        pool = fit(Sample.pooled(list(samples.values())), prior, spec, pooled=True)
        own = {name: fit(samples[name], pool, spec, pooled=False) for name in fleet}
        return pool, {name: replace(own[name], resolution=resolution[name]) for name in fleet}

    chosen = {name: probably_free(records) for name, records in fleet.items()}
    pool, envelopes = fit_all(rough_fit, chosen, guess)
    for _ in range(2):
        verdicts = {name: classify(fleet[name], envelopes[name], settings) for name in fleet}
        chosen = {name: _unhindered(verdict) for name, verdict in verdicts.items()}
        pool, envelopes = fit_all(fine_fit, chosen, pool)
        held = sum(np.count_nonzero(v.state == State.CURTAILED) for v in verdicts.values())
        if held <= _SPOILED * sum(np.count_nonzero(r.producing) for r in fleet.values()):
            break
    return envelopes


def _free(verdict: Verdict, also: BoolArray | bool = False) -> BoolArray:
    usual: BoolArray = (verdict.state == State.NORMAL) | (verdict.state == State.IDLE) | also
    return usual & ~flagged(verdict.flags, Flag.NEAR_CAP | Flag.HIGH_WIND)


def _unhindered(verdict: Verdict) -> BoolArray:
    """Keep outliers and mild ice: cutting a tail off would narrow the quantiles that find them."""
    tails = (verdict.state == State.OUTLIER) | (verdict.state == State.ICING)
    tails &= ~flagged(verdict.flags, Flag.STOPPED | Flag.PARTIAL_STOP | Flag.BELOW_CURVE)
    return _free(verdict, tails)


def fit_for_reference(
    records: TurbineRecords, verdict: Verdict, settings: MonitoringSettings
) -> BoolArray:
    """Mark the normal and calm records that are a fair sample of the healthy turbine."""
    days = records.days
    chosen = _free(verdict)
    # Ice builds up before an event and lingers after it.
    iced = (verdict.state == State.ICING) & ~flagged(verdict.flags, Flag.ICED_ANEMOMETER)
    iced_day = np.repeat(np.add.reduceat(iced, days.starts) >= _ICED_DAY, days.lengths)
    chosen &= ~(iced_day & ~(records.temperature_c > settings.icing.reference_temperature_c))
    chosen &= np.abs(verdict.level) < _FAULTY_LEVEL
    return chosen
