"""The winds between which a turbine runs, from its type's ratings and its reference period.

A turbine starts in more wind than it stops in, so its curve does not say when it should have
started. The start-up wind is learned from the strongest wind that each calm reached before the
turbine ran again. The constants are judgements.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from windledger.arrays import FloatArray
from windledger.curves.storm import EARLIEST_RAMP_MS, StormRamp, storm_ramp
from windledger.curves.tabulated import USUAL_CUT_IN_MS
from windledger.quality.days import after, step_sizes
from windledger.quality.records import TurbineRecords
from windledger.quality.states.envelope import WINDS, Envelope, OperatingRange
from windledger.schemas.config.plant import TurbineType
from windledger.stats import robust_scale, run_bounds

_START_MARGIN_MS = 0.5  # over cut-in, until records show better
_LATEST_START = 0.2  # of rated: no turbine waits by design in a wind that gives more
_LATEST_STOP = 0.06  # nor does it stop in one for want of wind
_PRIOR_STARTS = 5  # the weight of what was assumed, in calms
_LOWEST_CUT_OUT_MS = 17.0
_CUT_OUT_BLUR = 0.04  # of cut-out: how far gusts and the anemometer move the mean wind of a trip
_FEWEST_STORM_RECORDS, _FEWEST_TRIPS, _FEWEST_RESTARTS = 6, 2, 5


def stated_range(spec: TurbineType, curve: Sequence[FloatArray] | None) -> OperatingRange:
    """Return the range by the config and the manufacturer curve's points, in m/s and kW."""
    cut_in_ms, cut_out_ms, ramp = USUAL_CUT_IN_MS, spec.cut_out_ms, None
    if curve is not None:
        wind, power = curve
        first, last = np.flatnonzero(power > 0)[[0, -1]]
        cut_in_ms = float(min(wind[first], USUAL_CUT_IN_MS + 1))
        # A table that merely ends says less than one that falls to zero.
        if wind[last] > cut_out_ms or (last + 1 < len(wind) and wind[last] >= _LOWEST_CUT_OUT_MS):
            cut_out_ms = float(wind[last])
        ramp = StormRamp.of_curve(wind, power) if spec.regulation == "pitch" else None
    return OperatingRange((spec.cut_in_ms or cut_in_ms) + _START_MARGIN_MS, cut_out_ms, ramp)


def learn_storms(pool: Collection[TurbineRecords], stated: OperatingRange) -> OperatingRange:
    """Return the range with the cut-out, restart wind and ramp that turbines of one type show."""
    ran, power, stood, trips = [], [], [], []
    for records in pool:
        wind, at_rest = records.wind_ms, records.at_rest
        free = records.producing & records.no_logged_loss & (wind > EARLIEST_RAMP_MS - 2)
        if records.setpoint is not None:  # one that follows the ramp limits nothing
            free &= ~((records.setpoint < 0.95) & (step_sizes(records.setpoint) < 0.001))
        tripped = at_rest & after(records.producing) & (wind >= _LOWEST_CUT_OUT_MS)
        ran.append(wind[free])
        power.append(records.power[free])
        trips.append(wind[tripped])
        stood.append(wind[records.days.since(tripped, ~at_rest | ~(wind >= _LOWEST_CUT_OUT_MS))])
    running, standing, tripping = map(np.concatenate, (ran, stood, trips))
    ramp = stated.ramp
    if next(iter(pool)).spec.regulation == "pitch":
        ramp = storm_ramp(ramp, running, np.concatenate(power))

    # The last wind of running is a record in which the turbine tripped, so pass over a few.
    highest_ms = float(np.sort(np.append([0, 0, 0], running))[-3])
    cut_out_ms = stated.cut_out_ms
    if highest_ms > cut_out_ms * (1 + _CUT_OUT_BLUR) or (
        _LOWEST_CUT_OUT_MS < highest_ms < cut_out_ms * (1 - 2 * _CUT_OUT_BLUR)
        and np.count_nonzero(tripping > highest_ms * (1 - _CUT_OUT_BLUR)) >= _FEWEST_TRIPS
        and np.count_nonzero(standing > highest_ms) >= _FEWEST_STORM_RECORDS
    ):
        cut_out_ms = highest_ms
    restarts = np.concatenate([_restart_winds(records, cut_out_ms) for records in pool])
    restart_ms = 0.0
    if len(restarts) >= _FEWEST_RESTARTS:  # a fault or an order delays some, so be robust
        middle = np.median(restarts)
        restart_ms = round(float(middle - robust_scale(restarts - middle)), 2)
    return OperatingRange(stated.start_ms, cut_out_ms, ramp, restart_ms)


def _restart_winds(records: TurbineRecords, cut_out_ms: float) -> FloatArray:
    """Return the wind in which the turbine started again after each rest that reached cut-out."""
    first, _ = run_bounds(records.at_rest)
    stormy = np.fmax.reduceat(records.wind_ms, first) >= cut_out_ms * (1 - _CUT_OUT_BLUR)
    ends = first[1:][(records.at_rest[first] & stormy)[:-1]]
    winds: FloatArray = records.wind_ms[ends[records.producing[ends]]]
    return winds[~np.isnan(winds)]


def learn_starts(
    pool: Mapping[str, TurbineRecords], envelopes: Mapping[str, Envelope], stated_ms: float
) -> dict[str, float]:
    """Return each turbine's start-up wind in m/s: its own, drawn towards its type's."""
    peaks = {name: _calm_peaks(records, envelopes[name]) for name, records in pool.items()}
    common = _start_wind(np.concatenate(list(peaks.values())), stated_ms)
    return {name: round(_start_wind(own, common), 2) for name, own in peaks.items()}


def _calm_peaks(records: TurbineRecords, envelope: Envelope) -> FloatArray:
    """Return the strongest wind of each rest that began in a calm and ended in a start."""
    first, length = run_bounds(records.at_rest)
    wind = records.wind_ms
    peak, ended = np.fmax.reduceat(wind, first), np.append(records.producing[first[1:]], False)
    calm = records.at_rest[first] & ended & (length > 1)
    calm &= np.logical_and.reduceat(records.no_logged_loss, first)
    calm &= np.interp(np.fmin.reduceat(wind, first), WINDS, envelope.centre) < _LATEST_STOP
    peaks: FloatArray = peak[calm & (np.interp(peak, WINDS, envelope.centre) < _LATEST_START)]
    return peaks


def _start_wind(peaks: FloatArray, prior_ms: float) -> float:
    """Return the wind that few calms exceed. A fault in a calm has a high peak, so be robust."""
    if not len(peaks):
        return prior_ms
    middle = np.median(peaks)
    highest = middle + 2 * float(robust_scale(peaks - middle))
    return float((len(peaks) * highest + _PRIOR_STARTS * prior_ms) / (len(peaks) + _PRIOR_STARTS))
