"""Recalibrates quantiles from the probability integral transform of recent errors, by lead time."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from windledger.arrays import FloatArray, IntArray
from windledger.forecast.distribution import LEVELS, at_levels, between_rows, level_of
from windledger.forecast.learners.folds import count_hours
from windledger.forecast.storage import storable
from windledger.timegrid import DAY_S

# The constants were chosen with the ensemble's settings.
_LEAD_EDGES_H = (-np.inf, 6, 12, 24, 36, 48, 72, 96, 120, 168, np.inf)
_HALF_WEIGHT_HOURS = 2000  # of errors, at which the observed levels and the prior weigh the same
# A quantile this close to the power has hit it. Otherwise every calm hour, with no power and a
# lowest quantile a hair above zero, would count as a miss and widen all the intervals.
_TOLERANCE = 0.005
_ERROR_MEMORY_H = 3  # hours between independent errors


@storable
@dataclass(frozen=True)
class Calibration:
    """For each lead time, the level at which to read the model for each level wanted."""

    leads_h: FloatArray
    levels: FloatArray  # leads × LEVELS

    @classmethod
    def learn(
        cls,
        grid: FloatArray,
        y: FloatArray,
        valid: IntArray,
        lead_h: FloatArray,
        half_life_days: float,
        rng: np.random.Generator,
    ) -> "Calibration":
        """Learn from out-of-sample quantiles, weighting their errors by how recent they are."""
        from scipy.special import ndtr, ndtri

        lowest = level_of(grid, np.maximum(y - _TOLERANCE, 0.0), tie=0.0)
        highest = level_of(grid, np.minimum(y + _TOLERANCE, 1.0), tie=1.0)
        reached = lowest + rng.random(len(y)) * (highest - lowest)
        weights = np.maximum(0.5 ** ((valid.max() - valid) / DAY_S / half_life_days), 1e-12)
        overall = _shrunk(reached, weights, valid, LEVELS)
        bands = [(lead_h > a) & (lead_h <= b) for a, b in pairwise(_LEAD_EDGES_H)]
        bands = [band for band in bands if band.any()]
        leads_h = np.array([lead_h[band].mean() for band in bands])
        growth = _growth(ndtri(np.clip(reached, 0.005, 0.995)), lead_h, valid)
        stretch = 1.0 + growth * (leads_h - lead_h.mean())
        priors = ndtr(np.outer(np.clip(stretch, 0.5, 2.0), ndtri(np.clip(overall, 1e-9, 1 - 1e-9))))
        levels = [
            _shrunk(reached[band], weights[band], valid[band], prior)
            for band, prior in zip(bands, priors, strict=True)
        ]
        return cls(leads_h, np.array(levels))

    def __call__(self, grid: FloatArray, lead_h: FloatArray) -> FloatArray:
        return at_levels(grid, between_rows(self.levels, self.leads_h, lead_h))


def _growth(scores: FloatArray, lead_h: FloatArray, valid: IntArray) -> float:
    """Return by what share the errors outgrow the intervals with each hour of lead.

    One slope through all leads is known far sooner than each lead's own correction.
    """
    if lead_h.std() < 1.0:
        return 0.0
    size = np.abs(scores - scores.mean()) + 1e-9
    slope = float(np.polyfit(lead_h, size / size.mean(), 1)[0])
    noise = (size.std() / size.mean() / lead_h.std()) ** 2 * _ERROR_MEMORY_H / count_hours(valid)
    return float(slope**3 / (slope**2 + noise + 1e-18))


def _shrunk(
    reached: FloatArray, weights: FloatArray, valid: IntArray, prior: FloatArray
) -> FloatArray:
    """Return the levels that would have been right, drawn towards `prior` if data are few."""
    observed = np.quantile(reached, LEVELS, weights=weights, method="inverted_cdf")
    hours = count_hours(valid) * weights.mean()
    levels: FloatArray = prior + (observed - prior) * hours / (hours + _HALF_WEIGHT_HOURS)
    return levels
