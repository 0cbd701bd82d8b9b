"""Probabilistic forecasts of a plant's power from weather runs.

    model = forecast.make("ensemble", quantiles=[0.1, 0.5, 0.9]).fit(weather, power)
    model.predict(weather)

Each model's module is imported on first use, so importing this package costs nothing.
"""

from collections.abc import Iterable
from dataclasses import fields
from difflib import get_close_matches
from importlib import import_module
from typing import TYPE_CHECKING, Any

from windledger.forecast.errors import ForecastError
from windledger.schemas.names import FORECASTERS

if TYPE_CHECKING:
    from windledger.forecast.base import Forecaster

__all__ = ["ForecastError", "load", "make"]

_BASELINES = ("climatology", "persistence", "power_curve")  # the others have their own modules


def make(name: str, quantiles: Iterable[float] | None = None, **options: Any) -> "Forecaster":
    """Return an unfitted forecaster. The default quantiles are the nine of VENTOS."""
    kind = _class_named(name)
    known = [field.name for field in fields(kind)]
    for option in options:
        if option not in known:
            raise ForecastError(f"{name} has no option {option!r}. {_suggestion(option, known)}")
    if quantiles is not None:
        options["quantiles"] = list(quantiles) if isinstance(quantiles, Iterable) else quantiles
    model = kind(**options)
    model.check_options()
    return model


def load(data: bytes) -> "Forecaster":
    """Return the fitted forecaster that `to_bytes` wrote. Nothing in `data` is run as code."""
    from windledger.forecast.storage import StoredModel

    stored = StoredModel(data)
    # Making the model imports the classes that its state is built from.
    model = make(stored.name, **stored.options)
    vars(model).update(stored.state())
    return model


def _class_named(name: str) -> "type[Forecaster]":
    if name not in FORECASTERS:
        raise ForecastError(f"There is no forecaster {name!r}. {_suggestion(name, FORECASTERS)}")
    module = import_module(f"{__name__}.{'baselines' if name in _BASELINES else name}")
    kind: type[Forecaster] = getattr(module, name.title().replace("_", ""))
    return kind


def _suggestion(word: str, known: Iterable[str]) -> str:
    near = get_close_matches(str(word), list(known), n=1)
    return (f"Did you mean {near[0]!r}? " if near else "") + f"Choose from: {', '.join(known)}."
