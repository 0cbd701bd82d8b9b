"""Turbines' records as the rules for states take them: checked, and with their air and logs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from windledger.arrays import FloatArray
from windledger.physics import pressure_aloft, standard_pressure
from windledger.quality.air import HubAir, hub_air
from windledger.quality.records import TurbineRecords
from windledger.quality.sensors import check_sensors
from windledger.quality.states.flags import WIND_SPEED_FAULT, Bits, Flag, raise_flag
from windledger.quality.substitutes import (
    Anemometer,
    consensus,
    false_calm,
    nearest,
    odd_temperature,
)
from windledger.schemas.fleet import Turbine
from windledger.schemas.tables.measurements import SCADA
from windledger.tasks.context import Context
from windledger.tasks.states.grids import LENT_SIGNALS, Measured, Window, read_grids
from windledger.tasks.states.surroundings import (
    Conditions,
    event_cover,
    mast_conditions,
    surroundings_digest,
    weather_air,
)
from windledger.warehouse.lake.fingerprints import digest_of

_USUAL_HUB_HEIGHT_M = 80.0
_LEAST_TURBULENCE_WIND_MS = 1.0


def fleet_digest(context: Context) -> str:
    """Return a digest of the settings that states depend on."""
    turbines = context.turbines.values()
    specs = {id(turbine.spec): turbine.spec for turbine in turbines}
    dumps = {key: spec.model_dump(exclude={"curve", "power_curve"}) for key, spec in specs.items()}
    fleet = [{**vars(turbine), "spec": dumps[id(turbine.spec)]} for turbine in turbines]
    plant = context.plant
    return digest_of(fleet, plant.monitoring, plant.timezone, plant.elevation_m)


def window_digest(context: Context, window: Window) -> str:
    """Return a digest of the data that `Fleet` reads."""
    period = window.start, window.end
    scada = context.measurements.digest(SCADA, *period)
    return digest_of(window, scada, surroundings_digest(context, *period))


@dataclass(frozen=True)
class Prepared:
    """One turbine's records, with what the tables show beside them."""

    records: TurbineRecords
    measured: Measured
    air: HubAir
    inflow: dict[str, FloatArray]
    """Direction, turbulence and shear, as far as they are known."""


class Fleet:
    """Some turbines over some days, together with their neighbours, the masts and the weather."""

    def __init__(self, context: Context, window: Window, turbines: Sequence[str]) -> None:
        self._context, self._window, self._names = context, window, list(turbines)
        self._neighbours = nearest(list(context.turbines.values()), turbines)
        lenders = sorted({other for near in self._neighbours.values() for other in near})
        lenders = [name for name in lenders if name not in self._neighbours]
        if len(lenders) <= len(turbines) // 2:  # they mostly share the files' row groups
            self._measured = read_grids(context, window, [*turbines, *lenders])
        else:
            self._measured = read_grids(context, window, turbines)
            self._measured |= read_grids(context, window, lenders, LENT_SIGNALS)
        self._checked = {
            name: check_sensors(m.signals, context.turbines[name].spec.rated_power_kw, window.days)
            for name, m in self._measured.items()
        }
        self._events = event_cover(context, window.start, window.end, turbines)
        self._masts_by_height: dict[float | None, dict[str, Conditions]] = {}

    def prepare(self, name: str) -> Prepared:
        """Return one turbine's records."""
        turbine, measured = self._context.turbines[name], self._measured[name]
        good, flags = dict(self._checked[name][0]), self._checked[name][1].copy()
        masts = self._masts(turbine)
        winds = {("mast", mast): held.wind_speed_ms for mast, held in masts.items()}
        for other in self._neighbours[name]:
            winds["neighbours", other] = self._checked[other][0]["wind_speed_ms"]
        wind = self._own_wind(turbine, good["wind_speed_ms"], winds, flags)
        air = self._air(turbine, good, flags)
        setpoint = good.get("power_setpoint_kw")
        records = TurbineRecords(
            turbine.spec,
            self._window.days,
            flags,
            good["power"],
            wind,
            air.density_kgm3,
            air.temperature_c,
            good.get("pitch_deg"),
            None if setpoint is None else setpoint / turbine.spec.rated_power_kw,
            self._logged(name, flags),
            "mast" if turbine.mast else "nacelle",
            winds,
        )
        return Prepared(records, measured, air, self._inflow(turbine, good))

    def _masts(self, turbine: Turbine) -> dict[str, Conditions]:
        """Return the masts' conditions at the turbine's hub, its own mast first."""
        height, window = turbine.spec.hub_height_m, self._window
        if height not in self._masts_by_height:
            found = mast_conditions(self._context, window.start, window.end, height)
            self._masts_by_height[height] = found
        masts = self._masts_by_height[height]
        return {name: masts[name] for name in sorted(masts, key=lambda m: (m != turbine.mast, m))}

    def _from_masts(self, turbine: Turbine, signal: str) -> FloatArray | None:
        return _first_known([getattr(held, signal) for held in self._masts(turbine).values()])

    def _own_wind(
        self,
        turbine: Turbine,
        nacelle: FloatArray,
        winds: dict[Anemometer, FloatArray],
        flags: Bits,
    ) -> FloatArray:
        """Choose the turbine's own wind, and leave in `winds` those that can stand in for it."""
        if turbine.mast is None:
            denied = false_calm(nacelle, list(winds.values()))
            raise_flag(flags, Flag.WIND_SPEED_IMPLAUSIBLE, denied)
            return np.where(denied, np.nan, nacelle)
        wind = winds.pop(("mast", turbine.mast), np.full(len(nacelle), np.nan))
        winds["nacelle", turbine.id] = nacelle
        flags &= ~np.uint32(WIND_SPEED_FAULT)
        raise_flag(flags, Flag.WIND_SPEED_MISSING, np.isnan(wind))
        return wind

    def _air(self, turbine: Turbine, good: dict[str, FloatArray], flags: Bits) -> HubAir:
        hub_m = turbine.spec.hub_height_m or _USUAL_HUB_HEIGHT_M
        elevations = (turbine.elevation_m, self._context.plant.elevation_m)
        # With no height at all, the standard atmosphere gives its sea-level density.
        altitude_m = next((ground + hub_m for ground in elevations if ground is not None), 0.0)
        if altitude_m and (pressure := good.get("pressure_hpa")) is not None:
            # No weather moves it this far, but a barometer that is set to sea level does.
            odd = np.abs(pressure / standard_pressure(altitude_m) - 1) > 0.08
            raise_flag(flags, Flag.PRESSURE_OUT_OF_RANGE, odd)
            good["pressure_hpa"] = np.where(odd, np.nan, pressure)

        def readings(signal: str) -> dict[str, Callable[[], FloatArray | None]]:
            return {
                "turbine": partial(good.get, signal),
                "mast": partial(self._from_masts, turbine, signal),
                "weather": partial(self._from_weather, signal, hub_m),
            }

        stand_in = self._check_temperature(turbine, good, flags)
        temperature = readings("temperature_c") | {"neighbours": lambda: stand_in}
        others = readings("pressure_hpa"), readings("humidity_pct")
        return hub_air(temperature, *others, altitude_m, len(flags))

    def _check_temperature(
        self, turbine: Turbine, good: dict[str, FloatArray], flags: Bits
    ) -> FloatArray:
        """Discard readings that others contradict, and return the neighbours' for the gaps."""
        signal = "temperature_c"
        lenders = (self._checked[other][0] for other in self._neighbours[turbine.id])
        nearby = [held[signal] for held in lenders if signal in held]
        stand_in = np.full(len(flags), np.nan)
        own = good.get(signal, stand_in)
        site = _first_known([self._from_masts(turbine, signal), self._weather.get(signal)])
        odd = odd_temperature(own, nearby, site)
        raise_flag(flags, Flag.TEMPERATURE_IMPLAUSIBLE, odd)
        good[signal] = np.where(odd, np.nan, own)
        gaps = np.flatnonzero(np.isnan(good[signal]))
        stand_in[gaps] = consensus(nearby, gaps)
        return stand_in

    @cached_property
    def _weather(self) -> dict[str, FloatArray]:
        air = weather_air(self._context, self._window.start, self._window.end)
        return {} if air is None else vars(air)

    def _from_weather(self, signal: str, hub_m: float) -> FloatArray | None:
        values = self._weather.get(signal)
        if values is None or signal != "pressure_hpa":
            return values
        known = self._weather["temperature_c"]
        return pressure_aloft(values, np.where(np.isnan(known), 10.0, known), hub_m)

    def _logged(self, name: str, flags: Bits) -> dict[str, FloatArray]:
        logged = {kind: cover[self._names.index(name)] for kind, cover in self._events.items()}
        for cover in logged.values():
            raise_flag(flags, Flag.EVENT, cover > 0)
        for kind, marked in self._measured[name].status.items():
            if kind != "normal":
                raise_flag(flags, Flag.STATUS, marked)
            cover = logged.get(kind, np.zeros(len(flags)))
            logged[kind] = np.where(cover > 0, cover, marked)  # an event's times are finer
        return logged

    def _inflow(self, turbine: Turbine, good: dict[str, FloatArray]) -> dict[str, FloatArray]:
        nacelle = {"wind_direction_deg": good.get("wind_direction_deg")}
        if (deviation := good.get("wind_speed_std_ms")) is not None:
            wind = good["wind_speed_ms"]
            speed = np.where(wind >= _LEAST_TURBULENCE_WIND_MS, wind, np.nan)
            nacelle["turbulence_intensity"] = deviation / speed
        inflow = {}
        for signal in ("wind_direction_deg", "turbulence_intensity", "shear_exponent"):
            choices = [nacelle.get(signal), self._from_masts(turbine, signal)]
            if (known := _first_known(choices[::-1] if turbine.mast else choices)) is not None:
                inflow[signal] = known
        return inflow


def _first_known(choices: Sequence[FloatArray | None]) -> FloatArray | None:
    best = None
    for values in choices:
        if values is not None:
            best = values if best is None else np.where(np.isnan(best), values, best)
    return best
