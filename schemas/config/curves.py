"""How a turbine type's power curves are fitted, refitted and pinned."""

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from windledger.schemas.config.base import Name, Options, Section, one_of
from windledger.schemas.names import CURVE_MODELS

DEFAULT_MODEL = "monotone_spline"
MANUFACTURER = "manufacturer"

ModelName = Annotated[str, one_of(CURVE_MODELS, "curve model")]


class CurveCandidate(Section):
    """One model to try. Its name alone will do."""

    model: ModelName
    """The model's name."""
    options: Options = Field(default_factory=dict)
    """The model's options, as `curves.make` takes them."""

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: object) -> object:
        return {"model": given} if isinstance(given, str) else given


class CurvePin(Section):
    """A curve that fitting may not replace."""

    current: date | None = None
    """Keep the current curve that was in service on this day, and refit no more."""
    reference: str | None = Field(None, min_length=1)
    """Take expected power from `manufacturer`, or from the curve file at this path, in place of
    the turbine's first fitted reference."""

    @model_validator(mode="after")
    def _pins_something(self) -> Self:
        if self.current is None and self.reference is None:
            raise ValueError("give `current` a date, or `reference` a path or 'manufacturer'")
        return self


class CurveSettings(Section):
    """How a turbine type's power curves are fitted and refitted."""

    model: ModelName = DEFAULT_MODEL
    """The model to fit. If its curve fails the shape audit, `monotone_spline` gives the
    reference."""
    options: Options = Field(default_factory=dict)
    """That model's options, as `curves.make` takes them."""
    candidates: list[CurveCandidate] = Field(default_factory=list)
    """Models to choose among in place of `model`: the lowest cross-validated RMSE that passes the
    audit wins."""
    folds: int = Field(5, ge=2, le=20)
    """Number of contiguous blocks of time in cross-validation."""
    window_months: int = Field(3, ge=1, le=36)
    """Length of the trailing window that a current curve is fitted on."""
    min_hours: float = Field(180, gt=0)
    """Hours of normal production that a curve needs."""
    worse_tolerance_pct: float = Field(2, ge=0)
    """How far a new curve's RMSE on recent days may exceed the old one's and still count as no
    worse."""
    audit_tolerance_pct: float = Field(2, gt=0, le=50)
    """The smallest flaw that the shape audit reports, in percent of rated power."""
    storm_control_ms: float | None = Field(None, ge=10, le=60)
    """Wind speed above which this type ramps down by design, so that its curve may fall. Found
    from the data or the manufacturer's curve if left out."""
    turbulence: Literal["auto", "on", "off"] = "auto"
    """Normalize curves and expected power for turbulence, where it is known. `auto` does so for a
    turbine only if that lowers its reference curve's error out of sample."""
    reference_turbulence: float | None = Field(None, gt=0, le=0.3)
    """The turbulence intensity at which the manufacturer's curve holds, such as 0.1. Curves are
    normalized to it. By default, the reference period's own at each wind speed."""
    pins: dict[Name, CurvePin] = Field(default_factory=dict)
    """Pinned curves, by turbine."""

    @field_validator("turbulence", mode="before")
    @classmethod
    def _from_boolean(cls, given: object) -> object:
        """YAML 1.1 reads a bare `on` or `off` as a boolean."""
        return ("on" if given else "off") if isinstance(given, bool) else given

    @model_validator(mode="after")
    def _model_or_candidates(self) -> Self:
        if self.candidates and (self.model != DEFAULT_MODEL or self.options):
            raise ValueError("give either `model` with its `options`, or `candidates`")
        return self
