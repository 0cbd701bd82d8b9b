"""The side-by-side (power-to-power) method: a turbine's expected power from its neighbours'.

The states of the account are no use here, since they rest on the anemometer, which an upgrade
disturbs. So free running is told from power, pitch and logs alone. Arrays have one value for each
slot of a 10-minute grid, load is a share of rated power, and all thresholds are judgements.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, uniform_filter1d

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.quality.air import Signals
from windledger.quality.days import Days, repeats, step_sizes, streak
from windledger.quality.direction.headings import circular_median, heading
from windledger.quality.records import ScadaSeries
from windledger.quality.sensors import check_sensors
from windledger.quality.states.envelope import PITCHED_DEG
from windledger.schemas.limits import POSSIBLE_POWER, PRODUCING
from windledger.stats import last_marked, nan_median, ratio
from windledger.timegrid import INTERVALS_PER_DAY as DAY
from windledger.timegrid import INTERVALS_PER_HOUR as HOUR

SIGNALS = (
    *("power_kw", "pitch_deg", "power_setpoint_kw", "status"),
    *("wind_speed_ms", "wind_direction_deg", "nacelle_direction_deg", "temperature_c"),
)
WEEK = 7 * DAY

_FULL_LOAD = 0.93  # of a turbine's top power, above which it pitches and holds steady by itself
_FLAT = 0.003  # the most that a capped load moves from one record to the next
_ICING_C, _THAW = 2.0, 6 * HOUR
_SECTORS, _FOLDS = 72, 6
_WAKED = 0.85  # of the usual ratio of two turbines' power
_KNOTS = (0.0, 0.08, 0.25, 0.5, 0.8, 1.0)  # of load
_POOLING = 0.05  # the weight, in each sector's fit, of an average sector's records
_FEWEST_IN_SECTOR = 2 * HOUR
_STEP_COST = 200.0  # in squared standard residuals, of which some 20 in a row are alike


@dataclass(frozen=True)
class TurbineSeries:
    """One turbine's checked signals. Its wind enters none of the others."""

    power_kw: FloatArray
    rated_kw: float
    """Its rating just before the change."""
    free: BoolArray
    """Where it produces, and nothing shows a stop, a limit or ice."""
    wind_ms: FloatArray
    direction_deg: FloatArray
    temperature_c: FloatArray

    @property
    def load(self) -> FloatArray:
        """Its power as a share of `rated_kw` where it runs freely, and else NaN."""
        return np.where(self.free, self.power_kw / self.rated_kw, np.nan)


def turbine_series(
    scada: ScadaSeries,
    rated_kw: FloatArray,
    days: Days,
    change: int,
    events: Signals | None = None,
    overrides: Signals | None = None,
    offsets_deg: FloatArray | float = 0.0,
) -> TurbineSeries:
    """Check a turbine's measurements around the slot of a change.

    `events` and `overrides` give the share of each interval under each effect.
    """
    unknown, events = np.full(days.size, np.nan), events or {}
    valid, _ = check_sensors(scada.signals, float(rated_kw.max()), days)
    load = scada.signals.get("power_kw", unknown) / rated_kw  # `valid` judges power by the wind
    producing = (load > PRODUCING) & (load <= POSSIBLE_POWER[1])
    top = min(float(np.quantile(load[producing], 0.995)), 1.0) if producing.any() else 1.0
    setpoint = scada.signals.get("power_setpoint_kw", unknown) / rated_kw
    held = _capped(load / top, setpoint / top)
    for side in (slice(change), slice(change, None)):  # the change may be one of fine pitch
        held[side] |= _pitched(load[side] / top, valid.get("pitch_deg", unknown)[side])
    held |= _widened(load <= PRODUCING)  # a stop takes part of the records at its ends
    for effect, cover in events.items():
        # A stop throughout which the turbine produces is an alarm that was never closed.
        held |= (cover > 0) & ((cover < 1) | (effect in ("curtailed", "icing")))
    for meaning, marked in scada.status.items():
        held |= marked & (meaning != "normal")
    for effect, cover in (overrides or {}).items():
        held |= (cover > 0) & (effect != "normal")
    direction = heading(scada.signals, valid, days)
    return TurbineSeries(
        load * rated_kw,
        float(rated_kw[max(change - 1, 0)]),
        producing & ~held,
        valid["wind_speed_ms"],
        unknown if direction is None else np.where(producing, direction - offsets_deg, np.nan),
        valid.get("temperature_c", unknown),
    )


def _capped(load: FloatArray, setpoint: FloatArray) -> BoolArray:
    """Mark the records at a setpoint, or on a plateau below full load."""
    steady = (step_sizes(load) < _FLAT) & (load > 0.1) | repeats(load)
    plateau = _widened(streak(steady & (load < _FULL_LOAD), 3), before=4, after=1)
    reached = (np.abs(load - setpoint) < 0.05) & (setpoint < 0.98) & (load > PRODUCING)
    if reached.sum() > 0.5 * (load > PRODUCING).sum():  # it follows the wind, and limits nothing
        reached &= repeats(setpoint)
    return plateau | reached


def _pitched(load: FloatArray, pitch_deg: FloatArray) -> BoolArray:
    """Mark the records with blades pitched out further than gusts explain."""
    light = pitch_deg[(load > 0.15) & (load < 0.5) & ~np.isnan(pitch_deg)]
    fine = np.quantile(light, 0.25) if len(light) else np.nan
    gusts = np.interp(load, [0.6, _FULL_LOAD], [0, 10], right=np.inf)
    return np.asarray(pitch_deg > fine + PITCHED_DEG + gusts)


def _widened(marked: BoolArray, before: int = 1, after: int = 1) -> BoolArray:
    spread = np.convolve(marked, np.ones(before + after + 1))
    return np.asarray(spread[before : before + len(marked)] > 0)


def moving_mean(values: FloatArray, width: int) -> FloatArray:
    """Return the centred mean of the known values, or NaN where there are none."""
    known = ~np.isnan(values)
    share = uniform_filter1d(known.astype(float), width)
    return ratio(uniform_filter1d(np.where(known, values, 0), width), share * (share > 0.5 / width))


@dataclass(frozen=True)
class Conditions:
    """The weather as the comparators saw it."""

    sector: IntArray
    """The wind's 5° sector, or -1 where it is unknown. All 0 at a plant with no direction."""
    has_direction: bool
    has_temperature: bool
    may_ice: BoolArray
    wind_ms: FloatArray
    stability: FloatArray
    """Columns that tell of the air's stability, on which wakes and speed-up over hills depend."""


def site_conditions(
    tested: TurbineSeries, comparators: Sequence[TurbineSeries], change: int, site: Signals
) -> Conditions:
    """Return the conditions by the comparators' sensors, or else by those of the `site`."""

    def mostly_known(own: FloatArray, name: str) -> FloatArray | None:
        sides = tested.free.copy(), tested.free.copy()
        sides[0][change:] = sides[1][:change] = False
        for values in (own, site.get(name, own)):
            if all(np.isnan(values[side]).sum() < side.sum() / 2 for side in sides):
                return values
        return None

    winds = np.column_stack([each.wind_ms for each in comparators])
    wind, size = nan_median(winds), len(winds)
    headings = np.column_stack([each.direction_deg for each in comparators])
    # Bring them to one north, so that a turbine's absence does not turn the median.
    headings -= np.nan_to_num(circular_median((headings - headings[:, :1]).T))
    direction = mostly_known(circular_median(headings), "wind_direction_deg")
    sector = np.zeros(size, np.int64)
    if direction is not None:
        direction = aligned_direction(direction, tested.load, [c.load for c in comparators], change)
        sector = np.nan_to_num(direction * _SECTORS // 360 % _SECTORS, nan=-1).astype(np.int64)
    own_c = nan_median(np.column_stack([each.temperature_c for each in comparators]))
    known_c = mostly_known(own_c, "temperature_c")
    celsius = own_c if known_c is None else known_c
    clock = 2 * np.pi * np.arange(size) / DAY
    gustiness = nan_median(ratio(np.abs(np.diff(winds, axis=0, prepend=np.nan)), winds))
    columns = [np.cos(clock), np.sin(clock), moving_mean(gustiness.clip(0, 0.3), 2 * HOUR)]
    if known_c is not None:
        columns += [celsius, celsius - moving_mean(celsius, DAY)]
    cold = last_marked(celsius <= _ICING_C)
    may_ice = (cold >= 0) & (np.arange(size) - cold <= _THAW)
    stability = np.column_stack([_standardized(column, change) for column in columns])
    return Conditions(sector, direction is not None, known_c is not None, may_ice, wind, stability)


def _standardized(values: FloatArray, change: int) -> FloatArray:
    """Return values from −1 to 1 over their range before the change, which they cannot leave."""
    if not len(seen := values[:change][~np.isnan(values[:change])]):
        return np.zeros(len(values))
    low, high = np.quantile(seen, [0.01, 0.99])
    return np.nan_to_num(ratio(2 * values.clip(low, high) - low - high, np.array(high - low)))


def aligned_direction(
    direction_deg: FloatArray, load: FloatArray, others: Sequence[FloatArray], change: int
) -> FloatArray:
    """Return a direction without the steps that all vanes share, which only the wakes show.

    Wakes leave a pattern in the differences of power by direction. Each week is turned so that it
    fits that pattern, whatever its mean level, and the Viterbi algorithm keeps steps few.
    """
    week = (np.arange(len(load)) - change) // WEEK
    after, week = -week[0], week - week[0]
    weeks, degrees = week[-1] + 1, np.arange(360)
    turns = (degrees[:, None] - degrees) % 360  # (measured degree, offset): the true degree
    pairs = []
    for other in others:
        excess = (load - other) / scatter((load + other) / 2)
        if (known := ~np.isnan(excess + direction_deg)).sum() > DAY and excess[known].std() > 0:
            cells = 360 * week[known] + np.floor(direction_deg[known]).astype(int) % 360
            z = (excess[known] - excess[known].mean()) / excess[known].std()
            pairs.append([np.bincount(cells, w, weeks * 360).reshape(-1, 360) for w in (None, z)])
    offsets = np.zeros(weeks, np.int64)
    for taught in (after, weeks, weeks):
        cost, true = np.zeros((weeks, 360)), turns.T[offsets[:taught]].ravel()
        for counts, sums in pairs:
            n, total = (
                _smooth(np.bincount(true, x[:taught].ravel(), 360), 3) for x in (counts, sums)
            )
            pattern = (total / (n + 1))[turns]
            level = sums.sum(axis=1, keepdims=True) - counts @ pattern
            cost += counts @ pattern**2 - 2 * sums @ pattern
            cost -= level**2 / counts.sum(axis=1, keepdims=True).clip(1)
        offsets = _cheapest_path(cost / np.sqrt(max(len(pairs), 1)))
    return np.asarray((direction_deg - offsets[week]) % 360)


def _cheapest_path(cost: FloatArray) -> IntArray:
    """Return each row's column on the path of least cost, where a change costs `_STEP_COST`."""
    total = cost.copy()
    for row in range(1, len(total)):
        total[row] += np.minimum(total[row - 1], total[row - 1].min() + _STEP_COST)
    path: IntArray = total.argmin(axis=1)
    for row in range(len(total) - 2, -1, -1):
        if total[row, path[row + 1]] <= total[row].min() + _STEP_COST:
            path[row] = path[row + 1]
    return path


def _smooth(by_direction: FloatArray | IntArray, width: float, axis: int = -1) -> FloatArray:
    return np.asarray(gaussian_filter1d(by_direction.astype(float), width, axis, mode="wrap"))


def scatter(load: FloatArray) -> FloatArray:
    """Return how the scatter between two turbines goes with load, up to a factor."""
    return np.asarray(np.sqrt((load * (1.05 - load)).clip(0.01)))


def undisturbed_load(
    name: str, fleet: Mapping[str, TurbineSeries], usual: Mapping[str, BoolArray], seen: Conditions
) -> FloatArray:
    """Return a turbine's load, without possible ice and the wakes of those that are not `usual`.

    It may stand in another's wake wherever its power falls well under its usual ratio to that
    one's, or the two were not seen to run. That needs neither positions nor true north.
    """
    load, sector = fleet[name].load, seen.sector
    unfit = seen.may_ice | (sector < 0)
    for key, other in fleet.items():
        if key == name or np.isnan(other.power_kw).all():
            continue
        if not seen.has_direction:
            unfit |= ~other.free
            continue
        upwind = other.load
        both = (load + upwind < 1.5) & (sector >= 0)
        n, own, theirs = (
            _smooth(np.bincount(sector[both], x, _SECTORS), 0.7)
            for x in (None, load[both], upwind[both])
        )
        share = np.where(n >= HOUR, ratio(own, theirs), np.nan)
        waked = maximum_filter1d(~(share > _WAKED * nan_median(share)), 3, mode="wrap")
        unfit |= waked[sector] & ~(other.free & usual[key])
    return np.where(unfit, np.nan, load)


def expected_load(
    load: FloatArray, others: Sequence[FloatArray], seen: Conditions, change: int
) -> FloatArray:
    """Return the load that the relation to `others` before the change gives, or NaN.

    Each record is predicted from as many of them as have a load, and never by a fit that saw its
    own week.
    """
    expected, loads = np.full(len(load), np.nan), np.column_stack(others)
    nearby = np.column_stack([moving_mean(other, 3) for other in others])
    known, slots = ~np.isnan(loads) & ~np.isnan(load)[:, None], np.arange(len(load))
    folds = np.where(slots < change, (change - 1 - slots) // WEEK % _FOLDS, _FOLDS)
    for count in range(len(others), 0, -1):
        for chosen in map(list, combinations(range(len(others)), count)):
            present = known[:, chosen].all(axis=1)
            wanted = present & np.isnan(expected)
            if wanted.sum() <= (count > 1) * 0.01 * present.sum():  # fewer will do for these few
                continue
            rows = np.flatnonzero(wanted | present & (slots < change))
            fitted = _cross_fitted(
                load[rows],
                loads[rows][:, chosen],
                nearby[rows][:, chosen],
                seen.stability[rows],
                folds[rows] * _SECTORS + seen.sector[rows],
            )
            expected[rows[wanted[rows]]] = fitted[wanted[rows]]
    return expected


def _cross_fitted(
    load: FloatArray, others: FloatArray, nearby: FloatArray, stability: FloatArray, cells: IntArray
) -> FloatArray:
    """Predict by weighted least squares, with coefficients that vary smoothly with direction.

    `cells` number each record's fold and sector. The last fold teaches nothing.
    """
    mean = others.mean(axis=1)
    spread = scatter(mean)[:, None]
    terms = np.column_stack(
        [
            *(np.interp(mean, _KNOTS, corner) for corner in np.eye(len(_KNOTS))),
            others[:, 1:] - mean[:, None],
            nearby - others,  # a gust reaches one turbine before the next
            0.3 * spread**2 * stability,
        ]
    )
    order, width = np.argsort(cells, kind="stable"), terms.shape[1]
    weighted = (np.column_stack([terms, load - mean]) / spread)[order]
    counts = np.bincount(cells, minlength=(_FOLDS + 1) * _SECTORS)
    pieces = np.split(weighted, np.cumsum(counts)[:-1])
    moments = np.array([piece.T @ piece for piece in pieces])

    def of_other_folds(sums: FloatArray | IntArray) -> FloatArray:
        by_fold = sums.reshape(_FOLDS + 1, _SECTORS, *sums.shape[1:]).astype(float)
        by_fold[_FOLDS] = 0
        return _smooth(by_fold.sum(axis=0) - by_fold, 1.0, axis=1)

    taught = of_other_folds(moments)
    taught += _POOLING * taught.mean(axis=1, keepdims=True) + 0.01 * np.eye(width + 1)
    slopes = np.linalg.solve(taught[..., :width, :width], taught[..., :width, width:])
    slopes[of_other_folds(counts) < _FEWEST_IN_SECTOR] = np.nan
    return np.asarray(mean + (terms * slopes.reshape(-1, width)[cells]).sum(axis=1))
