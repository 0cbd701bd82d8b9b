"""The base class of every curve model, and its stored form as JSON, whose reading runs no code.

It needs NumPy alone, since importing scikit-learn costs more than a default fit.
"""

import json
from collections.abc import Collection, Mapping
from numbers import Integral, Real
from typing import Any, ClassVar, Self

import numpy as np

from windledger.arrays import FloatArray

_FORMAT = 1
# Judgements. Below its lowest record a curve is level for half a bin. It then falls to zero at a
# wind under any usual cut-in, over at least the shortest foot.
_HELD_MS, _CALM_MS, _SHORTEST_FOOT_MS = 0.25, 2.5, 0.75


class Method:
    """A model of power as a function of wind speed. Subclasses give `_learn` and `_evaluate`.

    No model is extrapolated. Above its highest record a curve holds its last value, and below its
    lowest it falls to zero with the cube of the wind. A model's options are dataclass fields, with
    `eq` and `repr` left to scikit-learn.
    """

    name: ClassVar[str]
    reads_extras: ClassVar[bool] = False
    wind_range_: FloatArray
    power_scale_: float
    n_parameters_: float

    def learn(self, wind: FloatArray, power: FloatArray) -> Self:
        """Fit to finite wind speeds in m/s and power in any unit, both of shape (n,)."""
        self.check_options()
        self.wind_range_ = np.array([wind.min(), wind.max()])
        self.power_scale_ = float(np.abs(power).max()) or 1.0
        self.n_parameters_ = float(self._learn(wind, power / self.power_scale_))
        return self

    def power_at(self, wind: FloatArray) -> FloatArray:
        """Return the fitted power at finite wind speeds in m/s, of shape (n,)."""
        low, high = self.wind_range_
        power = self.power_scale_ * self._evaluate(np.clip(wind, low, high))
        start = low - _HELD_MS
        calm = min(_CALM_MS, start - _SHORTEST_FOOT_MS)
        if calm > 0 and (below := wind < start).any():
            power[below] *= np.maximum(wind[below] ** 3 - calm**3, 0) / (start**3 - calm**3)
        return power

    def learn_with(
        self, wind: FloatArray, power: FloatArray, extras: Mapping[str, FloatArray]
    ) -> Self:
        """Fit to records with further inputs by name, which most methods ignore."""
        return self.learn(wind, power)

    def power_with(self, wind: FloatArray, extras: Mapping[str, FloatArray]) -> FloatArray:
        """Return the fitted power for records with further inputs."""
        return self.power_at(wind)

    def learned(self) -> dict[str, Any]:
        """Return the attributes that fitting has set, whose names end in an underscore."""
        return {name: value for name, value in vars(self).items() if name.endswith("_")}

    def restore(self, learned: Mapping[str, Any]) -> Self:
        """Set the fitted attributes from what `learned` returned."""
        self.__dict__.update(learned)
        return self

    def check_options(self) -> None:
        """Raise ValueError if an option has a value that the method cannot use."""

    def _learn(self, wind: FloatArray, power: FloatArray) -> float:
        """Fit to power of at most 1 in size, and return the number of parameters."""
        raise NotImplementedError

    def _evaluate(self, wind: FloatArray) -> FloatArray:
        raise NotImplementedError

    def _unit(self, wind: FloatArray) -> FloatArray:
        """Map the fitted range of wind onto −1 to 1."""
        low, high = self.wind_range_
        unit: FloatArray = (2 * wind - low - high) / ((high - low) or 1.0)
        return unit

    def _require_choice(self, option: str, choices: Collection[object]) -> None:
        if getattr(self, option) not in list(choices):
            self._refuse(option, "one of " + ", ".join(map(str, choices)))

    def _require_whole(self, option: str, least: int = 1, most: int = 10**6) -> None:
        value = getattr(self, option)
        if isinstance(value, bool) or not (
            isinstance(value, Integral) and least <= int(value) <= most
        ):
            self._refuse(option, f"a whole number from {least} to {most}")

    def _require_positive(self, option: str, *others: object) -> None:
        value = getattr(self, option)
        number = isinstance(value, Real) and not isinstance(value, bool)
        if not (0 < value < np.inf if number else value in others):
            self._refuse(option, " or ".join(["a positive number", *map(str, others)]))

    def _require_seed(self) -> None:
        if vars(self)["random_state"] is not None:
            self._require_whole("random_state", 0, 2**32)

    def _refuse(self, option: str, wanted: str) -> None:
        raise ValueError(f"{self.name}: {option} must be {wanted}, not {getattr(self, option)!r}")


def to_json(model: Method) -> str:
    """Return a fitted model's name, options and learned attributes as JSON."""
    if not hasattr(model, "n_parameters_"):
        raise ValueError(f"this {model.name} is not fitted, so there is nothing to store")
    public = {key: value for key, value in vars(model).items() if not key.startswith("_")}
    document = {
        "format": _FORMAT,
        "model": model.name,
        "options": {key: value for key, value in public.items() if not key.endswith("_")},
        "state": model.learned(),
    }
    return json.dumps(document, default=_plain, sort_keys=True, separators=(",", ":"))


def from_json(text: str) -> tuple[str, dict[str, Any], dict[str, Any]]:
    """Return a stored model's name, options and learned attributes."""
    document = json.loads(text, object_hook=_array)
    if not isinstance(document, dict) or not {"format", "model", "options", "state"} <= {*document}:
        raise ValueError("this is not a stored power curve")
    if document["format"] != _FORMAT:
        raise ValueError(f"this curve has format {document['format']}. Upgrade windledger.")
    state = {"n_features_in_": 1} | document["state"]
    if any(key.startswith("_") or not key.endswith("_") for key in state):
        raise ValueError("this stored power curve holds more than learned values")
    return document["model"], document["options"], state


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray):
        return {"array": value.tolist(), "dtype": value.dtype.name}
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"cannot store a {type(value).__name__}")


def _array(item: dict[str, Any]) -> Any:
    return np.array(item["array"], item["dtype"]) if item.keys() == {"array", "dtype"} else item
