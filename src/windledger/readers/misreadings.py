"""The ways in which a plant's config can misread its files: as another unit, or by a factor."""

from collections.abc import Iterator
from datetime import timedelta

import numpy as np

from windledger.quality.credibility.periods import Misreading
from windledger.quality.days import GridPeriod
from windledger.readers.scada import SIGNALS
from windledger.readers.table.units import SHARE_OF_RATED, to_kilowatts, to_standard
from windledger.schemas.config.plant import Plant
from windledger.schemas.config.sources import ScadaSource
from windledger.schemas.config.units import Quantity, units_of
from windledger.timegrid import INTERVALS_PER_HOUR

# A lost or misplaced decimal point. Power also comes six times too large where a header says kWh,
# two or four times by a wrong multiplier or step, and sixty times too small as a minute's energy.
_FACTORS: dict[str, tuple[float, ...]] = {
    "power": (10, 0.1, 100, 0.01, 1 / INTERVALS_PER_HOUR, 1 / 2, 1 / 4, 60),
    "power_setpoint": (10, 0.1, 100, 0.01),
    "rotor_speed": (),  # its column may well hold the generator's
    "wind_speed_std": (0.1, 0.01),  # a tenth of the usual turbulence can be real
}
_DECIMAL_SHIFTS = (10, 0.1, 0.01)


def misreadings(plant: Plant, days: GridPeriod) -> dict[tuple[str, str], list[Misreading]]:
    """Return, by kind of source and signal, the misreadings of the units in force on some days."""
    found = {}
    for kind in ("scada", "met", "weather"):
        for signal, (_, quantity) in SIGNALS.items():
            standard = units_of(quantity)[0]
            declared = {unit or standard for unit in _declared(plant, kind, signal, days)}
            ways = [
                _conversion(quantity, read_as, unit)
                for read_as in sorted(declared or {standard})
                for unit in units_of(quantity)
                if unit != read_as
            ]
            ways += [Misreading("", factor) for factor in _FACTORS.get(signal, _DECIMAL_SHIFTS)]
            # Of those that come to the same, the first has the best name.
            effects = [(f"{way.gain:.4g}", round(way.offset, 2), way.of_rating) for way in ways]
            found[kind, signal] = [
                w for at, w in enumerate(ways) if effects.index(effects[at]) == at
            ]
    return found


def _declared(plant: Plant, kind: str, signal: str, days: GridPeriod) -> Iterator[str | None]:
    margin = timedelta(1)  # a change's start may be in another zone than the days
    for source in plant.sources:
        if source.kind == kind:
            starts = [change.start.date() for change in source.changes]
            spans = zip([days.first, *starts], [*starts, days.last], strict=True)
            for settings, (first, last) in zip(source.periods(), spans, strict=True):
                carries = not isinstance(settings, ScadaSource) or signal in settings.signals
                if carries and first - margin <= days.last and last + margin >= days.first:
                    yield settings.model_dump(include={"units"})["units"].get(signal)


def _conversion(quantity: Quantity, read_as: str, unit: str) -> Misreading:
    def line(of: str) -> tuple[float, float]:
        ends = np.array([0.0, 1.0])
        if quantity == "power":
            zero, one = to_kilowatts(ends, of, 1.0, 1 / INTERVALS_PER_HOUR)
        else:
            zero, one = to_standard(ends, quantity, of)
        return float(one - zero), float(zero)

    (stored_gain, stored_zero), (gain, zero) = line(read_as), line(unit)
    gain /= stored_gain
    of_rating = (unit in SHARE_OF_RATED) - (read_as in SHARE_OF_RATED) if quantity == "power" else 0
    return Misreading(unit, gain, zero - gain * stored_zero, of_rating, read_as)
