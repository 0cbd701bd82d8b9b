"""A turbine as the library sees it: its entry in the config, merged with any asset table."""

from dataclasses import dataclass

from windledger.schemas.config.plant import TurbineType


@dataclass(frozen=True)
class Turbine:
    """One turbine. `spec` is its type, with any rating or height that an asset table gives it."""

    id: str
    type_name: str
    spec: TurbineType
    latitude: float | None = None
    longitude: float | None = None
    elevation_m: float | None = None
    mast: str | None = None
