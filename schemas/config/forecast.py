"""A plant's forecasts: their products, model, calendar and alerts."""

import re
from datetime import date, time
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from windledger.schemas.config.base import ONE_OR_LIST, Name, Options, Section, one_of, suggest
from windledger.schemas.names import FORECASTERS
from windledger.timegrid import DAY_S

Target = Literal["equivalent_turbine", "plant_sum"]

_BUILT_IN: dict[str, dict[str, Any]] = {
    "day_ahead": {"issue_times": ["00:00", "06:00", "12:00", "18:00"]},
    "five_day": {"horizon_h": 120, "step_minutes": 30, "starts": "midnight"},
}


class Product(Section):
    """A forecast product: a horizon and a resolution, issued at fixed times of day."""

    enabled: bool = True
    """False stops issuing it. What was issued stays."""
    horizon_h: int = Field(default=48, ge=1, le=384)
    """Elapsed hours from the first interval's start to the last one's end. `five_day` has 120."""
    step_minutes: int = Field(default=60, ge=10, le=360)
    """Length of an interval: a multiple of 5 that divides a day. `five_day` has 30."""
    starts: Literal["issue", "midnight"] = "issue"
    """Where the first interval starts: at the first whole step from the issue time on, or at the
    first local midnight from then on, as in `five_day`."""
    issue_times: list[time] = Field(default=[time()], min_length=1)
    """Local times of day at which it is issued. `day_ahead` has 00:00, 06:00, 12:00 and 18:00."""
    quantiles: list[Annotated[float, Field(gt=0, lt=1)]] = Field(
        default=[0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975], min_length=1, max_length=199
    )
    """The quantiles, as probabilities between 0 and 1. The mean is always given too."""

    @field_validator("issue_times")
    @classmethod
    def _local_times(cls, times: list[time]) -> list[time]:
        if any(t.tzinfo or t.second or t.microsecond for t in times):
            raise ValueError("write hours and minutes of the plant's local time, such as 09:00")
        return sorted(set(times))

    @field_validator("quantiles")
    @classmethod
    def _in_order(cls, quantiles: list[float]) -> list[float]:
        return sorted(set(quantiles))

    @model_validator(mode="after")
    def _steps_fit(self) -> Self:
        if self.step_minutes % 5 or DAY_S % (60 * self.step_minutes):
            raise ValueError("step_minutes must be a multiple of 5 that divides a day, such as 15")
        if self.horizon_h * 60 % self.step_minutes:
            raise ValueError(f"horizon_h must hold whole steps of {self.step_minutes} minutes")
        return self


class ForecastAlerts(Section):
    """When forecast skill or calibration raises an alert, on lead times under 48 hours."""

    enabled: bool = True
    """False raises no forecast alerts."""
    window_days: int = Field(default=14, ge=3, le=90)
    """Length of the trailing window that is scored."""
    skill_drop_pct: float = Field(default=50, gt=0, le=100)
    """Alert when this share of the skill over climatology of the 90 days before is lost. Losing
    to climatology always alerts."""
    coverage_drop_pct: float = Field(default=20, gt=0, le=50)
    """Alert when the 80 % interval's coverage is this many points below nominal."""


class ForecastSettings(Section):
    """Forecasts need a weather source with forecast runs, or with `reanalysis_as_forecast`."""

    enabled: bool = True
    """False stops training and issuing. What was issued stays, and is still scored."""
    weather: Annotated[list[Name], ONE_OR_LIST] = Field(default_factory=list)
    """Names of the weather sources to read: the main one, then any extra inputs. By default, the
    first source with forecast runs, or else the first with `reanalysis_as_forecast`."""
    model: Annotated[str, one_of(FORECASTERS, "forecaster")] = "ensemble"
    """The forecaster: `ensemble`, `spline_quantile`, `gp_ckde`, `mlp`, `power_curve`,
    `persistence` or `climatology`."""
    options: Options = Field(default_factory=dict)
    """The forecaster's options, as `forecast.make` takes them."""
    target: Target = "equivalent_turbine"
    """`equivalent_turbine` learns the mean running turbine and multiplies by the capacity
    available. `plant_sum` learns the plant's sum, with availability as an input."""
    products: dict[str, Product] = Field(default_factory=dict, validate_default=True)
    """Changes to `day_ahead` and `five_day`, and further products under names of your own."""
    outages: str | None = None
    """Path of a CSV of planned outages, with the columns `turbine`, `start`, `end` and optionally
    `limit_kw` and `announced_at`."""
    lasting_stop_h: float = Field(default=24, ge=0, le=240)
    """A turbine stopped for this long with no production since is forecast to stay stopped. 0
    turns that off."""
    start: date | None = None
    """Issue every forecast from this local day on, past ones in hindsight. By default, the first
    run issues only the latest."""
    catch_up_days: int = Field(default=7, ge=0, le=366)
    """After a pause, forecasts missed in up to this many days are issued in hindsight."""
    retrain_every_days: int = Field(default=28, ge=1, le=366)
    """Days between trainings. They fall on fixed dates: Mondays, for a multiple of 7."""
    training_days: int = Field(default=730, ge=3, le=3660)
    """The most history that a model learns from."""
    min_training_days: int = Field(default=14, ge=2, le=366)
    """The history with both power and weather that the first forecast waits for."""
    validation_days: int = Field(default=14, ge=1, le=90)
    """The holdout: the latest days, on which a new model must score no worse than the champion,
    the model in service."""
    alerts: ForecastAlerts = Field(default_factory=ForecastAlerts)
    """When a drop in skill or calibration raises an alert."""

    @field_validator("options")
    @classmethod
    def _no_quantiles(cls, options: dict[str, Any]) -> dict[str, Any]:
        if "quantiles" in options:
            raise ValueError("set quantiles for each product, under products")
        return options

    @field_validator("products", mode="before")
    @classmethod
    def _merge_with_built_in(cls, given: object) -> object:
        if not isinstance(given, dict):
            return given
        products: dict[str, object] = dict(_BUILT_IN)
        for name, keys in given.items():
            if not re.fullmatch(r"[a-z][a-z0-9_]{0,39}", str(name)):
                raise ValueError(f"name the product '{name}' with a-z, digits and underscores")
            keys = {} if keys is None else keys
            if isinstance(keys, dict) and name not in _BUILT_IN and "horizon_h" not in keys:
                raise ValueError(
                    f"'{name}' is a new product, so it needs horizon_h. {suggest(name, _BUILT_IN)}"
                )
            products[name] = _BUILT_IN.get(name, {}) | keys if isinstance(keys, dict) else keys
        return products

    @model_validator(mode="after")
    def _enough_training_days(self) -> Self:
        if self.training_days < self.min_training_days:
            raise ValueError(f"training_days is below min_training_days ({self.min_training_days})")
        return self
