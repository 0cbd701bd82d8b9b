"""Check the relation of each turbine's power to its wind, for a changed unit or scale.

Each record is held against the turbine's curve as stored, and as each misreading of wind or power
would have it. A misreading is accepted where it puts a run of records on the curve that otherwise
lie off it, and power follows the wind along that run. A stop or a cap does not follow the wind. Ice
does, but grows by degrees and scatters.

The curve is the wind that each power needs. It starts as that of a typical turbine, with a band
wide enough for any, and moves to the turbine's own as credible records come. Records outside that
band never teach it, so a lasting fault does not become normal. The thresholds are judgements, set
on the public data of docs/benchmarks.md. Power is a share of rated, and wind is in m/s.
"""

from collections import Counter
from dataclasses import dataclass
from enum import IntEnum
from itertools import product
from typing import NamedTuple

import numpy as np

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.quality.credibility.evidence import (
    Review,
    RunningMeans,
    change_point,
    correlation,
    previous,
    strongest_runs,
)
from windledger.quality.credibility.periods import OPEN, Channel, Misreading, SuspectPeriod
from windledger.stats import nan_median
from windledger.timegrid import INTERVAL_US, INTERVALS_PER_DAY
from windledger.timegrid import INTERVALS_PER_HOUR as HOUR

# A typical turbine of about 380 W/m². Real ones need 0.8 to 1.25 times its wind.
_POWER = np.log([0.02, 0.1, 0.3, 0.5, 0.7, 0.9])
_WIND = np.log([3.6, 5.0, 7.0, 8.3, 9.4, 10.9])
_LOW, _HIGH = np.exp(_POWER[[0, -1]])  # between them lies partial load, where power tells the wind
_BAND_EDGES = np.array([0.06, 0.2, 0.4, 0.6, 0.8])  # between the knots
_ANY_TURBINE = 0.32  # half the width of a band, in the logarithm of wind speed
_OWN_CURVE, _CLOSE_FIT = 0.25, 0.14
_LEARNED = 12 * HOUR  # records at partial load that give a turbine its own curve
_STORM_MS = 35.0  # no turbine runs in more
_MOST_POWER = 1.15

_EVIDENCE = 2 * HOUR  # records on the misread curve, after a sudden change
_LONG_EVIDENCE = 6 * HOUR  # where ice could look the same, or the change was not seen
_LASTING_EVIDENCE = 14 * HOUR  # where one turbine's derating could look the same
_RECOVERY = HOUR
_JUMP = 1.5  # of `_steps`: the wind rises by half or more in one record
_NEITHER = -0.5  # the score of a record that fits neither as stored nor as misread
_MIDNIGHT = 1.0  # what speaks for a change at midnight, where files begin
_LEAST_SHARE = 0.8  # of a run's producing records must fit
_FOLLOWS_WIND = 0.85  # the correlation of the wind with the wind that the power needs
_MOST_SCATTER, _EXACT = 0.07, 0.04
_ICING_C = 3.0
_WORST_ICE = 2.5  # ice can make a turbine need this many times the wind
_DEEPEST_DERATING = 12  # no turbine follows the wind at less than a twelfth of its power
_SAME_EVENT = 6 * HOUR * INTERVAL_US  # turbines whose changes are this close share an export

_AS_STORED = Misreading("", 1.0)


@dataclass(frozen=True)
class _Curve:
    """The logarithm of the wind that a turbine needs at each knot of `_POWER`."""

    needed: FloatArray
    is_own: bool

    def residuals(self, power: FloatArray, wind: FloatArray) -> FloatArray:
        """Return the logarithm of the wind over the wind needed. NaN is no record."""
        needed = np.interp(np.log(power.clip(_LOW)), _POWER, self.needed)
        off = np.log(wind.clip(0.1)) - needed
        # At rest any less wind fits, and at rated power any more.
        off = np.where(power <= _LOW, off.clip(0), np.where(power >= _HIGH, off.clip(None, 0), off))
        impossible = (power > _MOST_POWER) | (power < -0.05) | (wind > _STORM_MS)
        return np.where(impossible & ~np.isnan(off), 1.0, off)

    def scores(
        self, power: FloatArray, wind: FloatArray, true_power: FloatArray, true_wind: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the records' scores for a misreading, and their residuals under it."""
        stored, off = np.abs(self.residuals(power, wind)), self.residuals(true_power, true_wind)
        band = _CLOSE_FIT if self.is_own else _ANY_TURBINE
        fits, sound = np.abs(off) < band, stored < (_OWN_CURVE if self.is_own else _ANY_TURBINE)
        support = np.where(_partial(true_power), 1 - (off / band) ** 2 / 2, 0.2)
        against = np.where(sound & (np.abs(off) > stored + _CLOSE_FIT), -2.0, 0.0)
        neither = np.where((true_power > _LOW) & (np.abs(off) > 2 * band), _NEITHER, 0.0)
        return np.select([fits & ~sound, sound], [support, against], neither), off

    def scatter(self, power: FloatArray, wind: FloatArray, off: FloatArray) -> float:
        """Return how far a run strays from the curve, or infinity unless it follows the wind."""
        producing = (power > _LOW) & ~np.isnan(off)
        on_curve = producing & (np.abs(off) < (_CLOSE_FIT if self.is_own else _ANY_TURBINE))
        partial = on_curve & _partial(power)
        if not partial.any() or on_curve.sum() < _LEAST_SHARE * producing.sum():
            return np.inf
        speed = np.log(wind[partial])
        if correlation(speed, speed - off[partial]) < _FOLLOWS_WIND:
            return np.inf
        centre = 0.0 if self.is_own else off[partial].mean()
        return float(np.sqrt(np.mean((off[partial] - centre) ** 2)))


class _Proof(IntEnum):
    """Whether a run proves a misreading: not at all, beside most other turbines', or alone."""

    NONE, WITH_MOST, ALONE = range(3)


class _Fit(NamedTuple):
    """A misreading's best `run` within some `slots`, with the scores of all of those."""

    slots: slice
    run: slice
    scores: FloatArray
    records: int
    """How many at partial load it puts on the curve."""
    is_exact: bool

    @property
    def sound_before(self) -> IntArray:
        """The places before the run that speak against the misreading."""
        return np.flatnonzero(self.scores[: self.run.start] < -1)


class _Case(NamedTuple):
    """The misreadings of power and of wind that best explain a turbine's run, with its slots."""

    row: int
    way: tuple[Misreading, Misreading]
    rivals: list[tuple[Misreading, Misreading]]
    changed: int
    confirmed: int
    proof: _Proof


class PowerRelation:
    """The turbines that have both power and wind. One without an anemometer has its mast's."""

    def __init__(self, review: Review) -> None:
        self._review = review
        self.pairs: list[tuple[Channel, Channel]] = [
            (power, wind)
            for name in review.turbines
            if (power := Channel("scada", name, "power")) in review
            if (wind := self._anemometer(name))
        ]
        self.rated_kw = self._ratings()
        self._means = RunningMeans(review.past, [power for power, _ in self.pairs], len(_POWER))
        self._update_curves()
        size = max((grid.values.shape[1] for grid in review.grids.values()), default=0)
        self._off_curve = np.zeros((len(self.pairs), size), bool)
        self.site_wind = np.full(size, np.nan)
        """The median of the nacelle winds that their turbines' power bears out."""

    def _ratings(self) -> FloatArray:
        turbines = self._review.turbines
        return np.array([turbines[power.owner].spec.rated_power_kw for power, _ in self.pairs])

    def _anemometer(self, turbine: str) -> Channel | None:
        review = self._review
        if (own := Channel("scada", turbine, "wind_speed")) in review:
            return own
        if not (grid := review.grids.get("wind_speed")):
            return None
        mast = ("met", review.turbines[turbine].mast)
        cups = [(h, c) for h, c in zip(grid.heights_m, grid.channels, strict=True) if c[:2] == mast]
        return max(cups)[1] if cups else None

    def _update_curves(self) -> None:
        """Move the curves to the means. A knot with few records of its own leans on the others."""
        mean, weight = self._means.mean, self._means.weight
        total = weight.sum(axis=1)
        overall = (mean * weight).sum(axis=1) / np.maximum(total, 1)
        self._is_own = (total >= _LEARNED) & (weight[:, 2:].sum(axis=1) >= HOUR)
        shifts = (mean * weight + HOUR * overall[:, None]) / (weight + HOUR)
        self._shifts = shifts * self._is_own[:, None]

    def _curve(self, row: int) -> _Curve:
        return _Curve(_WIND + self._shifts[row], bool(self._is_own[row]))

    def needed_wind(self, row: int, power_kw: FloatArray) -> FloatArray:
        """Return the wind that a turbine's power needs, or NaN outside partial load."""
        power = power_kw / self.rated_kw[row]
        needed = np.interp(np.log(power.clip(_LOW)), _POWER, self._curve(row).needed)
        return np.where(_partial(power), np.exp(needed), np.nan)

    def _records(self, slots: slice) -> tuple[FloatArray, FloatArray]:
        power, wind = (self._review.matrix([p[side] for p in self.pairs], slots) for side in (0, 1))
        return power / self.rated_kw[:, None], wind

    def partial_load(self, slots: slice) -> tuple[FloatArray, FloatArray]:
        """Return the power, NaN outside partial load, and the wind, each as (pair, slot)."""
        power, wind = self._records(slots)
        return np.where(_partial(power), power, np.nan), wind

    def screen(self, slots: slice) -> None:
        """Note which records lie off the curve, and the wind at the site."""
        if not self.pairs:
            return
        self.rated_kw = self._ratings()
        power, wind = self._records(slots)
        shifts = self._shifts[:, 2:3]
        off = np.abs(_Curve(_WIND, False).residuals(power, wind / np.exp(shifts)))
        self._off_curve[:, slots] = (off > _OWN_CURVE - 0.05) & (power > 0)
        nacelle = np.array([channel.kind == "scada" for _, channel in self.pairs])[:, None]
        borne_out = (off < _OWN_CURVE) & _partial(power) & nacelle
        self.site_wind[slots] = nan_median(np.where(borne_out, wind, np.nan), axis=0)

    def learn(self) -> None:
        """Take today's credible records into the curves."""
        if not self.pairs:
            return
        power, wind = self._records(self._review.today)
        off = _Curve(_WIND, False).residuals(power, wind)
        plausible = _partial(power) & (np.abs(off) < _ANY_TURBINE)
        # On a day of ice or of a fault still unproven, the plausible records are not typical.
        plausible &= (plausible.sum(axis=1) > _LEAST_SHARE * _partial(power).sum(axis=1))[:, None]
        shape = self._means.mean.shape
        cells = np.nonzero(plausible)[0] * shape[1] + np.searchsorted(_BAND_EDGES, power[plausible])
        total = np.bincount(cells, off[plausible], shape[0] * shape[1]).astype(float)
        self._means.add(total.reshape(shape), np.bincount(cells, None, len(total)).reshape(shape))
        self._update_curves()

    def save(self) -> None:
        """Store the curves in the review's past."""
        self._means.save()

    def open_periods(self) -> None:
        """Open the periods that today's records prove."""
        review = self._review
        rows = np.flatnonzero(self._off_curve[:, review.today].any(axis=1)).tolist()
        examined = [self._examine(r) for r in rows if not any(map(review.is_open, self.pairs[r]))]
        cases = [case for case in examined if case]
        votes = Counter(case.way for case in cases)
        for case in cases:
            # Dispatch can hold some turbines at a steady share for hours, but hardly most at one.
            if case.proof is _Proof.ALONE or 2 * votes[case.way] > max(len(self.pairs), 2):
                for side, way in enumerate(case.way):
                    if way != _AS_STORED:
                        others = {rival[side].unit for rival in case.rivals} - {"", way.unit}
                        self._open(case.row, side, case.changed, case.confirmed, way, others)
        recent = [
            p for p in review.ongoing("unit") if review.slot(p.changed) >= review.window().start
        ]
        self._spread([period for period in recent if period.against])

    def _examine(self, row: int) -> _Case | None:
        review, curve, channels = self._review, self._curve(row), self.pairs[row]
        slots = slice(max(review.window(each).start for each in channels), review.today.stop)
        power, wind = (review.usable(channel, slots) for channel in channels)
        power, odd = power / self.rated_kw[row], self._off_curve[row, slots]
        # A cheap test first: where it is off the curve, power moves with the wind.
        together = np.sign(np.diff(power) * np.diff(wind))[odd[1:] & odd[:-1]]
        if (together > 0).sum() < max(_EVIDENCE / 2, 2 * (together < 0).sum()):
            return None
        ways = self._ways(row)
        gains = np.array([[self._gain(row, each) for each in way] for way in ways])
        true_power, true_wind = power * gains[:, :1], wind * gains[:, 1:]
        scores, off = curve.scores(power, wind, true_power, true_wind)
        starts, stops, totals = strongest_runs(scores, review.today.start - slots.start)
        accepted = []
        for way in np.flatnonzero(totals >= _EVIDENCE / 2).tolist():
            run = slice(starts[way], stops[way])
            fitting = int(((scores[way, run] > 0) & _partial(true_power[way, run])).sum())
            scatter = curve.scatter(true_power[way, run], true_wind[way, run], off[way, run])
            if fitting < _EVIDENCE or scatter >= _MOST_SCATTER:
                continue
            fit = _Fit(slots, run, scores[way], fitting, curve.is_own and scatter < _EXACT)
            power_gain, wind_gain = gains[way]
            if both := _AS_STORED not in ways[way]:
                proof = _Proof.ALONE if fitting >= _LONG_EVIDENCE else _Proof.NONE
            elif 1 < power_gain < _DEEPEST_DERATING:
                proof = self._beyond_derating(row, fit)
            elif 1 / _WORST_ICE < wind_gain < 1:
                proof = self._beyond_ice(row, fit, wind, wind_gain)
            else:
                proof = _Proof.ALONE
            if proof:  # one misreading is likelier than two
                accepted.append(
                    (totals[way] * (1 - 3 * scatter) * (0.8 if both else 1), way, proof)
                )
        if not accepted:
            return None
        strength, best, proof = max(accepted)
        side = int(ways[best][1] != _AS_STORED)
        steps = _steps((power, wind)[side], (true_power, true_wind)[side][best], side)
        steps[(review.today.start - slots.start) % INTERVALS_PER_DAY :: INTERVALS_PER_DAY] += (
            _MIDNIGHT
        )
        if (first := review.first_slot(channels[side])) is not None and first >= slots.start:
            steps[first - slots.start] = _EVIDENCE
        changed = slots.start + change_point(scores[best], steps, stops[best])
        rivals = [ways[way] for each, way, _ in accepted if each > 0.8 * strength]
        return _Case(row, ways[best], rivals, changed, slots.start + stops[best], proof)

    def _open(
        self, row: int, side: int, changed: int, confirmed: int, way: Misreading, others: set[str]
    ) -> None:
        review, channel = self._review, self.pairs[row][side]
        # A mast's anemometers share their unit.
        siblings = [c for c in review.grids[channel.signal].channels if c[:2] == channel[:2]]
        facts = {"misreading": way, "other_units": tuple(sorted(others)), "against": "power"}
        for each in siblings:
            if not review.is_open(each):
                review.open(each, "unit", changed, confirmed, **facts)

    def _ways(self, row: int) -> list[tuple[Misreading, Misreading]]:
        """Return the pairs of a misreading of power and one of wind that are worth trying."""
        power, wind = (self._review.misreadings[c.kind, c.signal] for c in self.pairs[row])
        pairs = product([_AS_STORED, *power], [_AS_STORED, *wind])
        return [(p, w) for p, w in pairs if (p.unit and w.unit) or (p, w).count(_AS_STORED) == 1]

    def _gain(self, row: int, way: Misreading | None) -> float:
        return way.gain * float(self.rated_kw[row]) ** way.of_rating if way else 1.0

    def _beyond_derating(self, row: int, fit: _Fit) -> _Proof:
        """Weigh power that is too small by a factor that dispatch or ice could give too."""
        if self._is_lasting(row, fit):
            return _Proof.ALONE
        if (fit.scores[fit.run.stop :] < -1).sum() >= HOUR:  # it is over already
            return _Proof.NONE
        # Ice comes by degrees, so records that fit neither way lie between.
        since_sound = fit.scores[fit.sound_before.max(initial=0) : fit.run.start]
        if self._is_cold(row, fit.slots) and (since_sound == _NEITHER).sum() > 2:
            return _Proof.NONE
        if fit.is_exact and fit.records >= _LONG_EVIDENCE:
            return _Proof.ALONE
        return _Proof.WITH_MOST if fit.is_exact or fit.records >= _LONG_EVIDENCE else _Proof.NONE

    def _beyond_ice(self, row: int, fit: _Fit, wind: FloatArray, gain: float) -> _Proof:
        """Weigh wind that is about twice too large. Ice and derating leave the wind as it was."""
        ratios = np.log(wind.clip(0.1) / self.site_wind[fit.slots])[fit.run]
        if (~np.isnan(ratios)).sum() >= HOUR:  # the turbines that are on their curves can tell
            return _Proof.ALONE if nan_median(ratios) > -np.log(gain) / 2 else _Proof.NONE
        sound, first = fit.sound_before, self._review.first_slot(self.pairs[row][1])
        if not len(sound) and first is not None and first >= fit.slots.start:
            shown = fit.records >= _LONG_EVIDENCE
        else:
            steps = _steps(wind, wind * gain, 1)[sound.max(initial=0) : fit.run.start + HOUR]
            shown = bool((steps > _JUMP).any()) and (fit.is_exact or fit.records >= _LONG_EVIDENCE)
        return _Proof.ALONE if shown or self._is_lasting(row, fit) else _Proof.NONE

    def _is_lasting(self, row: int, fit: _Fit) -> bool:
        """Tell whether a run is longer than dispatch holds one share, or ice stays the same."""
        if self._is_cold(row, fit.slots):
            return fit.records >= 2 * _LASTING_EVIDENCE and (
                fit.is_exact or not self._curve(row).is_own
            )
        return fit.records >= _LASTING_EVIDENCE

    def _is_cold(self, row: int, slots: slice) -> bool:
        air = self.pairs[row][0]._replace(signal="temperature")
        return air in self._review and bool((self._review.usable(air, slots) < _ICING_C).any())

    def _spread(self, found: list[SuspectPeriod]) -> None:
        """Extend a change to the turbines that are too becalmed, stopped or capped to show it.

        That takes most of the turbines, or a third of them and the same jump in its own wind.
        """
        review = self._review
        events = {(p.channel.signal, p.misreading, p.changed): p for p in found}
        for period in events.values():
            side = int(period.channel.signal == "wind_speed")
            alike = [
                p
                for p in review.ongoing("unit")
                if (p.channel.signal, p.misreading) == (period.channel.signal, period.misreading)
                and abs(p.changed - period.changed) <= _SAME_EVENT
            ]
            changed = review.slot(sorted(p.changed for p in alike)[len(alike) // 2])
            for row, channels in enumerate(self.pairs):
                if review.is_open(channels[side]) or changed < review.window(channels[side]).start:
                    continue
                slots = slice(max(changed - 1, 0), review.today.stop)
                scores, steps = self._rescore(row, side, period.misreading, slots)
                jumped = (
                    side
                    and len(steps) > 1
                    and steps[1] > _JUMP
                    and 3 * len(alike) >= len(self.pairs)
                )
                shown = np.isfinite(steps[1:]).any() and (scores[1:] < -1).sum() <= 2
                if shown and (jumped or 2 * len(alike) > len(self.pairs)):
                    assert period.misreading
                    others = set(period.other_units)
                    self._open(
                        row,
                        side,
                        changed,
                        max(changed, review.today.start) + 1,
                        period.misreading,
                        others,
                    )

    def _rescore(
        self, row: int, side: int, way: Misreading | None, slots: slice
    ) -> tuple[FloatArray, FloatArray]:
        """Return the scores and the steps for a misreading of power (side 0) or of wind (1)."""
        review, channels = self._review, self.pairs[row]
        stored = [review.values(channel)[slots] for channel in channels]
        stored[0] = stored[0] / self.rated_kw[row]
        for period in review.ongoing("unit"):  # the other signal may be misread too
            if period.channel == channels[1 - side]:
                stored[1 - side] = stored[1 - side] * self._gain(row, period.misreading)
        true = list(stored)
        true[side] = stored[side] * self._gain(row, way)
        return self._curve(row).scores(*stored, *true)[0], _steps(stored[side], true[side], side)

    def close_periods(self) -> None:
        """Close the periods whose records fit the curve as stored again."""
        review = self._review
        for period in review.ongoing("unit"):
            rows = [row for row, pair in enumerate(self.pairs) if period.channel in pair]
            if period.against != "power" or not rows or period.end != OPEN:
                continue
            side, slots = self.pairs[rows[0]].index(period.channel), review.since(period)
            scores, _ = self._rescore(rows[0], side, period.misreading, slots)
            power = review.values(self.pairs[rows[0]][0])[slots] / self.rated_kw[rows[0]]
            # At rest, any scale of power fits the curve.
            back = np.where((scores < -1) & ((power > _LOW) | bool(side)), 1.0, -2 * scores.clip(0))
            _, stops, totals = strongest_runs(back[None], review.today.start - slots.start)
            if totals[0] >= _RECOVERY:
                stored = review.values(period.channel)[slots] / (
                    1 if side else self.rated_kw[rows[0]]
                )
                true = stored * self._gain(rows[0], period.misreading)
                steps = _steps(true, stored, side)
                end = slots.start + change_point(back, steps, stops[0])
                for each in review.ongoing("unit"):
                    if each.channel[:3] == period.channel[:3]:
                        review.close(each, end)

    def off_curve(self, power: Channel, slots: slice) -> BoolArray:
        """Mark a turbine's records that its wind does not explain. Without wind, that is all."""
        rows = [row for row, pair in enumerate(self.pairs) if pair[0] == power]
        return self._off_curve[rows, slots].all(axis=0, keepdims=True).ravel()


def _partial(power: FloatArray) -> BoolArray:
    return (power > float(_LOW)) & (power < float(_HIGH))


def _steps(stored: FloatArray, true: FloatArray, side: int) -> FloatArray:
    """Return how much better each record continues the one before it as `true` than as `stored`."""
    floor, weight = ((0.01, 1.5), (0.5, 4.0))[side]  # power changes with the cube of the wind
    now, mended = (np.log(np.abs(values) + floor) for values in (stored, true))
    before = previous(now)
    steps = weight * (np.abs(now - before) - np.abs(mended - before))
    return np.where(np.isnan(before) & ~np.isnan(now), 0.0, steps)
