"""The settings of CEPEL's VENTOS program (its manual, section 3.2)."""

from dataclasses import dataclass


@dataclass(frozen=True)
class VentosSettings:
    """The four lines of the general data file."""

    model: str
    training_hours: int
    horizon_hours: int
    simulations: int
