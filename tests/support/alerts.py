"""Daily evidence of known noise, in which tests of the alerts' statistics seed their faults."""

import numpy as np
from scipy.signal import lfilter

from windledger.monitoring.alerts import episodes as spells
from windledger.monitoring.alerts import stop_lengths
from windledger.monitoring.alerts.review import Memory, review
from windledger.monitoring.alerts.shifts import Record
from windledger.monitoring.residuals.evidence import NEIGHBOURS, WITNESSES, no_evidence
from windledger.schemas.config.alerts import AlertSettings
from windledger.timegrid import to_day_number

ORIGIN = 18_000
REFERENCE_DAYS = 270
TODAY = ORIGIN + REFERENCE_DAYS
"""The first day after the reference. Tests count their days from it."""

ELASTICITY = 3.0
DAILY_KWH = 10_000.0
_SD = {"curve": 0.015, "power": 0.03, "weather": 0.025}
_MEMORY = 0.3
_PERSISTENCE = (1 + _MEMORY) / (1 - _MEMORY)


class Fleet:
    """Turbines in a row whose errors follow an autoregression, with about a real plant's noise."""

    def __init__(self, turbines=4, days=90, seed=0):
        random = np.random.default_rng(seed)
        self.days = days
        self._elapsed = np.arange(-REFERENCE_DAYS, days)

        def noise(name, rows):
            shocks = random.normal(0, _SD[name], (rows, len(self._elapsed)))
            return lfilter([np.sqrt(1 - _MEMORY**2)], [1, -_MEMORY], shocks)

        self.curve = noise("curve", turbines) + noise("weather", 1)
        self.power = noise("power", turbines)
        self.energy = np.full(self.curve.shape, DAILY_KWH)

    def _share(self, first, last, ramp):
        share = np.clip((self._elapsed - first + 1) / (ramp or 1), 0, 1)
        return share * (self._elapsed <= last)

    def lose(self, turbines, pct, first, last=np.inf, ramp=0):
        factor = 1 - pct / 100 * self._share(first, last, ramp)
        self.curve[turbines] += np.log(factor)
        self.power[turbines] += np.log(factor)
        self.energy[turbines] *= factor
        return self

    def misread(self, turbines, pct, first, last=np.inf, ramp=0):
        self.curve[turbines] -= ELASTICITY * np.log1p(pct / 100 * self._share(first, last, ramp))
        return self

    def stop(self, turbines, first, last=np.inf):
        self.curve[turbines] += np.where(self._share(first, last, 0), np.nan, 0)
        return self

    def record(self):
        count, length = self.curve.shape
        evidence, witnesses = no_evidence(count, length), np.full((count, WITNESSES), -1)

        def put(view, unit, witness, values, variance):
            for name, value in {
                f"{view}_log_ratio": values,
                f"{view}_variance": np.where(np.isnan(values), np.nan, variance * _PERSISTENCE),
                f"{view}_wander": 0.2 * variance * _PERSISTENCE / 7,
                "energy_persistence": _PERSISTENCE,
                "free_energy_kwh": self.energy[unit],
                "elasticity": ELASTICITY,
                "serves_from_days": 0,
            }.items():
                evidence[name][unit, :, witness] = value

        for unit in range(count):
            others = sorted(set(range(count)) - {unit}, key=lambda other: abs(other - unit))
            for view in ("curve", "energy"):
                put(view, unit, 0, self.curve[unit], _SD["curve"] ** 2 + _SD["weather"] ** 2)
            for witness, other in enumerate(others[:NEIGHBOURS], 1):
                witnesses[unit, witness] = other
                curve, power = self.curve[unit] - self.curve[other], self.power[unit]
                power = power - self.power[other] + 0 * curve
                put("curve", unit, witness, curve, 2 * _SD["curve"] ** 2)
                put("energy", unit, witness, curve, 2 * _SD["curve"] ** 2)
                put("power", unit, witness, power, 2 * _SD["power"] ** 2)
        watched = np.broadcast_to(self._elapsed >= 0, (count, length))
        return Record(evidence, ORIGIN, witnesses, watched, np.zeros((count, length), int))

    def review(self, **settings):
        names = [f"T{unit}" for unit in range(len(self.curve))]
        accounts = [healthy_account(len(names))] * self.days
        days = range(TODAY, TODAY + self.days)
        return review(
            "p", names, self.record(), days, accounts, Memory(), AlertSettings(**settings)
        )


def healthy_account(turbines, **changes):
    """A day's account of turbines that ran all day. A change is a value for each turbine."""
    values = dict.fromkeys((*spells.COLUMNS, *stop_lengths.COLUMNS), 0)
    values |= {"received_records": 144, "producing_hours": 24, "due_hours": 24}
    values |= {"expected_energy_kwh": DAILY_KWH} | changes
    return {name: np.zeros(turbines) + value for name, value in values.items()}


def day_of(when):
    """Count a date from `TODAY`."""
    return when and to_day_number(when) - TODAY
