"""A power curve that also reads direction, density, turbulence and shear.

Maya and Barreto, and Brasil (2018), propose such inputs as future work. The method is our own.
"""

import difflib
import warnings
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_array, check_is_fitted, check_X_y

from windledger.arrays import BoolArray, FloatArray
from windledger.curves import warp
from windledger.curves.base import MonotoneSpline
from windledger.curves.records import EXTRAS
from windledger.curves.spline import Spline
from windledger.curves.tabulated import WINDS
from windledger.schemas.limits import PRODUCING

_WIND, _DIRECTION = "wind_speed_ms", "wind_direction_deg"
# Judgements, made with the turbines WT1 and WT5 and La Haute Borne in view.
_HARMONICS = np.arange(1, 11)  # of direction; the tenth resolves a wake some 20° wide
_FEWEST_RECORDS = 100  # with a value, for an input to be used
_BLOCKS = 12  # of time, which alternate between two folds
_DROPOUT = 0.02  # share of each input's values that is hidden in training
_SHRINKAGES = (0.0, 0.2, 0.4, 0.6, 0.8)  # factors tried on the networks' correction


class Multivariate(MonotoneSpline):
    """A monotone spline of an equivalent wind speed, which small networks get from the inputs.

    X is a frame with wind_speed_ms and any of wind_direction_deg, air_density_kgm3,
    turbulence_intensity and shear_exponent. Those four may have gaps; a record with none of them
    gets the curve of wind speed alone. Cross-validation on alternate blocks of time shrinks the
    networks' correction, so that inputs that explain nothing do no harm.

    n_networks: how many are averaged.
    n_hidden, steps: the size and the training length of each.
    robust, falls_above: as for `monotone_spline`.
    """

    name = "multivariate"
    reads_extras = True

    def __init__(
        self,
        n_networks: int = 3,
        n_hidden: int = 32,
        steps: int = 2500,
        robust: bool = True,
        falls_above: float | str | None = None,
        random_state: int | None = 0,
    ) -> None:
        self.n_networks = n_networks
        self.n_hidden = n_hidden
        self.steps = steps
        self.robust = robust
        self.falls_above = falls_above
        self.random_state = random_state

    def check_options(self) -> None:
        self._spline().check_options()
        self._require_whole("n_networks", 1, 50)
        self._require_whole("n_hidden", 1, 1000)
        self._require_whole("steps")
        self._require_seed()

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the curve to a frame of inputs, or to wind speeds of shape (n, 1)."""
        if _WIND not in getattr(X, "columns", ()):
            return super().fit(self._wind_alone(X), y)
        for name in {*map(str, X.columns)} - {_WIND, *EXTRAS}:
            if near := difflib.get_close_matches(name, {*EXTRAS} - {*X.columns}, 1, 0.7):
                warnings.warn(f"'{name}' is ignored. Did you mean '{near[0]}'?", stacklevel=2)
        wind, power = check_X_y(X[[_WIND]], y, dtype=np.float64, y_numeric=True)
        self.n_features_in_ = X.shape[1]
        self.feature_names_in_ = np.array(list(map(str, X.columns)), dtype=object)
        return self.learn_with(wind[:, 0].copy(), np.asarray(power, dtype=float), _columns(X))

    def predict(self, X: Any) -> FloatArray:
        """Return the power for a frame with the inputs that the curve was fitted on."""
        check_is_fitted(self, "n_parameters_")
        named = _WIND in getattr(X, "columns", ())
        extras = _columns(X) if named else {}
        if absent := [name for name in self.inputs_ if name not in extras]:
            raise ValueError(f"X lacks {', '.join(absent)}. Give NaN where an input is unknown.")
        if not named:
            return super().predict(self._wind_alone(X))
        return self.power_with(check_array(X[[_WIND]], dtype=np.float64)[:, 0], extras)

    @staticmethod
    def _wind_alone(X: Any) -> Any:
        if getattr(X, "ndim", 0) == 2 and X.shape[1] > 1:
            raise ValueError(f"X needs named columns: {_WIND}, and any of {', '.join(EXTRAS)}.")
        return X

    def _spline(self) -> Spline:
        return Spline(robust=self.robust, falls_above=self.falls_above)

    def learn(self, wind: FloatArray, power: FloatArray) -> Self:
        return self.learn_with(wind, power, {})

    def learn_with(
        self, wind: FloatArray, power: FloatArray, extras: Mapping[str, FloatArray]
    ) -> Self:
        self.check_options()
        self.restore(self._spline().learn(wind, power).learned())
        self.inputs_: dict[str, list[float]] = {}  # each one's range, mean and deviation
        self.networks_: list[warp.Weights] = []
        usable = self._usable(wind, power)
        wind, power = wind[usable], power[usable]
        extras = {name: values[usable] for name, values in extras.items()}
        for name in filter(extras.__contains__, EXTRAS):
            known = extras[name][np.isfinite(extras[name])]
            if len(known) >= _FEWEST_RECORDS:
                low, high = np.quantile(known, [0.002, 0.998]).tolist()
                if high > low:
                    known = np.clip(known, low, high)
                    self.inputs_[name] = [low, high, float(known.mean()), float(known.std())]
        if self.inputs_:
            self._learn_networks(wind, power, extras)
        return self

    def _usable(self, wind: FloatArray, power: FloatArray) -> BoolArray:
        """Leave out stops and spikes, but not what is merely far off: a wake may explain that."""
        low, high = self.wind_range_
        top = self.power_at(np.array([high]))[0]
        usable: BoolArray = (wind >= low - 1) & (wind <= high + 1)
        if self.robust and top > 0:
            stopped = (power <= PRODUCING * top) & (self.power_at(wind) > 0.2 * top)
            usable &= ~stopped & (np.abs(power) < 2 * top)
        return usable

    def _learn_networks(
        self, wind: FloatArray, power: FloatArray, extras: Mapping[str, FloatArray]
    ) -> None:
        random = np.random.default_rng(self.random_state)
        share = power / (np.abs(power).max() or 1.0)
        self.knots_ = np.quantile(wind, warp.KNOT_QUANTILES)
        # Hiding a few values teaches the networks what to do when an input is missing.
        gapped = {
            name: np.where(random.random(len(wind)) < _DROPOUT, np.nan, extras[name])
            for name in self.inputs_
        }
        features, parts = self._features(gapped, len(wind)), warp.segment_lengths(wind, self.knots_)

        def train(rows: BoolArray, steps: int) -> warp.Weights:
            return warp.train(
                features[rows],
                parts[rows],
                wind[rows],
                share[rows],
                lambda speeds, target: self._spline().learn(speeds, target).power_at(WINDS),
                n_hidden=self.n_hidden,
                steps=steps,
                random=random,
            )

        odd, unseen = np.arange(len(wind)) * _BLOCKS // len(wind) % 2 == 1, np.zeros(len(wind))
        for half in (odd, ~odd):
            probe = train(~half, self.steps // 4)
            unseen[half] = warp.correction(probe, features[half], parts[half])

        def error(shrinkage: float) -> float:
            seen = wind + shrinkage * unseen
            return float(np.mean((self._spline().learn(seen, share).power_at(seen) - share) ** 2))

        # The final networks have twice the records and are averaged, so they deserve a little more.
        self.trust_ = min(1.0, 1.25 * min(_SHRINKAGES, key=error))
        everything = np.ones(len(wind), dtype=bool)
        self.networks_ = [train(everything, self.steps) for _ in range(self.n_networks)]
        self.equivalent_ = self._spline().learn(self._equivalent(wind, extras), power).learned()
        self.n_parameters_ += sum(weights.size for weights in self.networks_[0])

    def _features(self, extras: Mapping[str, FloatArray], count: int) -> FloatArray:
        columns = []
        for name in filter(self.inputs_.__contains__, EXTRAS):
            low, high, mean, deviation = self.inputs_[name]
            values = extras.get(name, np.full(count, np.nan))
            values = np.where(np.isfinite(values), values, np.nan)[:, None]
            if name == _DIRECTION:
                angles = np.radians(values) * _HARMONICS
                columns += [wave(angles) / np.sqrt(_HARMONICS) for wave in (np.cos, np.sin)]
            else:
                columns.append((np.clip(values, low, high) - mean) / deviation)
        return np.nan_to_num(np.hstack(columns))

    def _equivalent(self, wind: FloatArray, extras: Mapping[str, FloatArray]) -> FloatArray:
        features, parts = self._features(extras, len(wind)), warp.segment_lengths(wind, self.knots_)
        changes = [warp.correction(network, features, parts) for network in self.networks_]
        equivalent: FloatArray = wind + self.trust_ * np.mean(changes, axis=0)
        return equivalent

    def power_with(self, wind: FloatArray, extras: Mapping[str, FloatArray]) -> FloatArray:
        power = self.power_at(wind)
        given = [np.isfinite(extras[name]) for name in self.inputs_ if name in extras]
        if not given:
            return power
        refined = self._spline().restore(self.equivalent_).power_at(self._equivalent(wind, extras))
        return np.where(np.any(given, axis=0), refined, power)


def _columns(frame: Any) -> dict[str, FloatArray]:
    present = [name for name in EXTRAS if name in frame.columns]
    return {name: frame[name].to_numpy(dtype=float, na_value=np.nan) for name in present}
