"""Suspect periods, and the rows and slots that they cover. Times are microseconds since 1970."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windledger.arrays import BoolArray, IntArray
from windledger.columns import epoch_microseconds
from windledger.quality.mast.series import FLAGS, SUSPECT
from windledger.quality.states.flags import labels
from windledger.schemas.config.met import SIGNAL_NAMES

Check = Literal["unit", "counter", "fill", "clock"]

OPEN = 2**62
"""The end of a period that has not ended."""

COLUMNS = SIGNAL_NAMES | {
    "power": "power_kw",
    "wind_speed_std": "wind_speed_std_ms",
    "pitch": "pitch_deg",
    "nacelle_direction": "nacelle_direction_deg",
    "rotor_speed": "rotor_speed_rpm",
    "power_setpoint": "power_setpoint_kw",
}
"""The column of the measurements for each signal of the config."""

WEATHER_PREFIXES = {
    "wind_speed": ("u_", "v_"),
    "wind_direction": ("u_", "v_"),
    "temperature": ("temperature_",),
    "pressure": ("pressure_",),
    "humidity": ("humidity_",),
}
"""How the names of the weather variables that hold each signal begin."""


class Channel(NamedTuple):
    """One signal of a turbine, a mast or a weather source, named as in the config."""

    kind: str
    owner: str
    signal: str
    sensor: str = ""
    """The sensor's name, on a mast."""


@dataclass(frozen=True)
class Misreading:
    """A way to misread a signal. The true value is `gain` times the stored one, plus `offset`."""

    unit: str
    """The file's true unit, or empty text for a factor that no unit explains."""
    gain: float
    offset: float = 0.0
    of_rating: int = 0
    """The power of the turbine's rating in kW that multiplies `gain`: 1 for percent of rated."""
    read_as: str = ""
    """The unit that the config gives."""


@dataclass
class SuspectPeriod:
    """A stretch of one channel that is not credible."""

    channel: Channel
    check: Check
    changed: int
    """The first record that shows the fault, and is not used."""
    found: int
    """`changed`, or the start of a later day that brought the proof."""
    confirmed: int
    """The end of the evidence that opened the period."""
    end: int = OPEN
    """`changed_back`, or the start of a later day that brought its proof."""
    changed_back: int = OPEN
    """The first record that is used again."""
    evidence: float = 0.0
    """The value of its `metric` that opened it."""
    from_first_record: bool = False
    misreading: Misreading | None = None
    other_units: tuple[str, ...] = ()
    """Units that fit nearly as well."""
    lag_minutes: int = 0
    """How much later its timestamps are than those of `against`."""
    against: str = ""
    """What it was compared with: `power`, `turbines`, or empty text."""

    @property
    def metric(self) -> str:
        """The name of the expectation that it fails."""
        if self.check == "clock":
            return "clock_z_score"
        return "power_curve_unit_hours" if self.against else f"{self.check}_hours"

    @property
    def identity(self) -> tuple[Channel, Check, int]:
        """What stays the same while the period goes on."""
        return self.channel, self.check, self.found


class Exclusion(NamedTuple):
    """The part of a suspect period that its readers need."""

    channel: Channel
    start: int
    end: int
    all_signals: bool
    """True where the clock of a mast or a weather source is off."""


def clipped(exclusions: Iterable[Exclusion], start: int, end: int) -> list[Exclusion]:
    """Return what lies between two instants, so that later news leaves the result unchanged."""
    return [
        each._replace(start=max(each.start, start), end=min(each.end, end))
        for each in exclusions
        if each.start < end and each.end > start
    ]


def excluded_slots(
    exclusions: Iterable[Exclusion], times: IntArray
) -> dict[str, dict[str, BoolArray]]:
    """Mark, by turbine and column, the slots that start at `times` and are not to be used."""
    marks: dict[str, dict[str, BoolArray]] = {}
    for channel, start, end, _ in exclusions:
        if channel.kind == "scada":
            own = marks.setdefault(channel.owner, {})
            # A wind's standard deviation shares its unit and its clock.
            for signal in (channel.signal, *["wind_speed_std"] * (channel.signal == "wind_speed")):
                slots = own.setdefault(COLUMNS[signal], np.zeros(len(times), bool))
                slots[slice(*np.searchsorted(times, [start, end]))] = True
    return marks


def flag_mast_rows(exclusions: Sequence[Exclusion], rows: pa.Table) -> pa.Table:
    """Return rows of `met_measurements` with a `flag` on those that are not to be used."""
    marked, times = np.zeros(len(rows), bool), epoch_microseconds(rows["ts"])
    for channel, start, end, all_signals in exclusions:
        if channel.kind == "met":
            own = (times >= start) & (times < end) & _is(rows, "mast_id", [channel.owner])
            marked |= own if all_signals else own & _is(rows, "sensor", [channel.sensor])
    return rows.append_column("flag", labels(marked * np.int8(SUSPECT), FLAGS))


def credible_weather(exclusions: Sequence[Exclusion], rows: pa.Table) -> pa.Table:
    """Drop the weather rows that are not to be used. A forecast goes by the start of its run."""
    if not (own := [each for each in exclusions if each.channel.kind == "weather"]):
        return rows
    times = epoch_microseconds(pc.coalesce(rows["issued_at"], rows["ts"]))
    variables = pc.unique(rows["variable"]).to_pylist()
    marked = np.zeros(len(rows), bool)
    for channel, start, end, all_signals in own:
        prefixes = "" if all_signals else WEATHER_PREFIXES[channel.signal]
        hit = _is(rows, "variable", [name for name in variables if name.startswith(prefixes)])
        marked |= hit & (times >= start) & (times < end) & _is(rows, "source", [channel.owner])
    return rows.filter(~marked)


def _is(rows: pa.Table, column: str, names: list[str]) -> BoolArray:
    found: BoolArray = pc.is_in(rows[column], pa.array(names, pa.string())).to_numpy()
    return found
