"""Daily residuals of known noise, in which tests of the alerts' statistics seed their faults."""

import numpy as np
from scipy.signal import lfilter

from windledger.monitoring.alerts.detection import AlertState, detect_alerts
from windledger.monitoring.alerts.threshold_episodes import ACCOUNT_COLUMNS
from windledger.monitoring.plant import COMPARATORS, NEIGHBOURS
from windledger.monitoring.residuals.aggregation import SHORTFALL_COLUMNS, STOP_COLUMNS
from windledger.monitoring.residuals.baselines import unknown_residuals
from windledger.monitoring.residuals.history import ResidualHistory
from windledger.schemas.config.monitoring import AlertSettings
from windledger.timegrid import to_day_number

ORIGIN = 18_000
REFERENCE_DAYS = 270
TODAY = ORIGIN + REFERENCE_DAYS
"""The first day after the reference. Tests count their days from it."""

ELASTICITY = 3.0
DAILY_KWH = 10_000.0
_SD = {"curve": 0.015, "power": 0.03, "weather": 0.025}
_AUTOCORRELATION = 0.3
_INFLATION = (1 + _AUTOCORRELATION) / (1 - _AUTOCORRELATION)


class SimulatedResiduals:
    """Turbines in a row whose errors follow an autoregression, with about a real plant's noise."""

    def __init__(self, turbines=4, days=90, seed=0):
        random = np.random.default_rng(seed)
        self.days = days
        self._elapsed = np.arange(-REFERENCE_DAYS, days)

        def noise(name, rows):
            shocks = random.normal(0, _SD[name], (rows, len(self._elapsed)))
            return lfilter([np.sqrt(1 - _AUTOCORRELATION**2)], [1, -_AUTOCORRELATION], shocks)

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

    def history(self):
        count, length = self.curve.shape
        residuals, comparators = unknown_residuals(count, length), np.full((count, COMPARATORS), -1)

        def put(metric, unit, comparator, values, variance):
            for name, value in {
                f"{metric}_residual": values,
                f"{metric}_variance": np.where(np.isnan(values), np.nan, variance * _INFLATION),
                f"{metric}_slow_variance": 0.2 * variance * _INFLATION / 7,
                "energy_inflation": _INFLATION,
                "unconstrained_kwh": self.energy[unit],
                "elasticity": ELASTICITY,
                "serves_from_days": 0,
            }.items():
                residuals[name][unit, :, comparator] = value

        for unit in range(count):
            others = sorted(set(range(count)) - {unit}, key=lambda other: abs(other - unit))
            for metric in ("curve", "energy"):
                put(metric, unit, 0, self.curve[unit], _SD["curve"] ** 2 + _SD["weather"] ** 2)
            for comparator, other in enumerate(others[:NEIGHBOURS], 1):
                comparators[unit, comparator] = other
                curve, power = self.curve[unit] - self.curve[other], self.power[unit]
                power = power - self.power[other] + 0 * curve
                put("curve", unit, comparator, curve, 2 * _SD["curve"] ** 2)
                put("energy", unit, comparator, curve, 2 * _SD["curve"] ** 2)
                put("power", unit, comparator, power, 2 * _SD["power"] ** 2)
        monitored = np.broadcast_to(self._elapsed >= 0, (count, length))
        return ResidualHistory(
            residuals, ORIGIN, comparators, monitored, np.zeros((count, length), int)
        )

    def detect(self, **settings):
        names = [f"T{unit}" for unit in range(len(self.curve))]
        accounts = [healthy_account(len(names))] * self.days
        days = range(TODAY, TODAY + self.days)
        return detect_alerts(
            "p", names, self.history(), days, accounts, AlertState(), AlertSettings(**settings)
        )


def healthy_account(turbines):
    """A day's account of turbines that ran all day."""
    values = dict.fromkeys((*ACCOUNT_COLUMNS, *STOP_COLUMNS, *SHORTFALL_COLUMNS), 0)
    values |= {"received_records": 144, "producing_hours": 24, "due_hours": 24}
    values |= {"expected_energy_kwh": DAILY_KWH}
    return {name: np.zeros(turbines) + value for name, value in values.items()}


def day_of(when):
    """Count a date from `TODAY`."""
    return when and to_day_number(when) - TODAY
