"""The units that a file may use, and their spellings."""

import re
import unicodedata
from functools import partial
from typing import Annotated, Literal

from pydantic import AfterValidator

Quantity = Literal[
    "power", "energy", "speed", "temperature", "pressure", "humidity", "angle", "rotation"
]

# The first unit of each quantity is the standard one. Spellings are as `_plain` leaves them.
_SPELLINGS: dict[Quantity, dict[str, str]] = {
    "power": {
        "kW": "kw kilowatt kilowatts",
        "W": "w watt watts",
        "MW": "mw megawatt megawatts",
        "kWh": "kwh kwh/interval kwhperinterval kwh/10min",
        "Wh": "wh",
        "MWh": "mwh",
        "fraction": "fraction pu fractionofrated",
        "percent": "percent % pct %ofrated percentofrated %rated",
    },
    "energy": {  # of a meter's interval, which a mean power gives too
        "kWh": "kwh kwh/interval kwh/10min kwh/15min",
        "Wh": "wh",
        "MWh": "mwh",
        "GWh": "gwh",
        "MJ": "mj",
        "GJ": "gj",
        "kW": "kw",
        "W": "w",
        "MW": "mw",
    },
    "speed": {
        "m/s": "m/s ms ms-1 m/sec mps metres/second meters/second metre/second meter/second",
        "km/h": "km/h kmh kph km/hr kmh-1",
        "knots": "knots knot kn kt kts",
        "mph": "mph mi/h mp/h miles/hour",
    },
    "temperature": {
        "degC": "degc c °c oc celsius celcius degreesc degreec degreescelsius",
        "K": "k kelvin °k degk",
        "degF": "degf f °f of fahrenheit degreesf",
    },
    "pressure": {
        "hPa": "hpa mbar mb millibar millibars",
        "Pa": "pa pascal",
        "kPa": "kpa",
        "bar": "bar",
        "inHg": "inhg",
        "mmHg": "mmhg",
    },
    "humidity": {"percent": "percent % pct %rh", "fraction": "fraction"},
    "angle": {"deg": "deg ° o degree degrees graus", "rad": "rad radian radians"},
    "rotation": {"rpm": "rpm 1/min u/min min-1 rev/min", "rad/s": "rad/s"},
}


def _plain(text: str) -> str:
    return re.sub(r"[\s_.*^()\[\]]", "", unicodedata.normalize("NFKC", text).casefold())


def units_of(quantity: Quantity) -> list[str]:
    """Return a quantity's units, the standard one first."""
    return list(_SPELLINGS[quantity])


def unit_named(text: str, quantity: Quantity) -> str | None:
    """Return the unit of a quantity that the text spells, if any."""
    plain = _plain(text).replace("\N{MINUS SIGN}", "-")
    return next((u for u, forms in _SPELLINGS[quantity].items() if plain in forms.split()), None)


def is_unit(text: str) -> bool:
    """Tell whether the text spells a unit of any quantity."""
    return any(unit_named(text, quantity) for quantity in _SPELLINGS)


def _checked(quantity: Quantity, text: str) -> str:
    if unit := unit_named(text, quantity):
        return unit
    choices = ", ".join(units_of(quantity))
    raise ValueError(f"'{text}' is not a unit of {quantity}. Choose from: {choices}.")


PowerUnit = Annotated[str, AfterValidator(partial(_checked, "power"))]
EnergyUnit = Annotated[str, AfterValidator(partial(_checked, "energy"))]
SpeedUnit = Annotated[str, AfterValidator(partial(_checked, "speed"))]
TemperatureUnit = Annotated[str, AfterValidator(partial(_checked, "temperature"))]
PressureUnit = Annotated[str, AfterValidator(partial(_checked, "pressure"))]
HumidityUnit = Annotated[str, AfterValidator(partial(_checked, "humidity"))]
AngleUnit = Annotated[str, AfterValidator(partial(_checked, "angle"))]
RotationUnit = Annotated[str, AfterValidator(partial(_checked, "rotation"))]
