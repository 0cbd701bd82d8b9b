"""Whether a turbine's curve is normalized for turbulence, and the normalization of its records.

A nacelle anemometer stands behind the rotor, so its turbulence may say little about the wind's.
By default the normalization has to earn its place by cross-validation on blocks of time.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from windledger.arrays import FloatArray
from windledger.curves.binning import RECORDS_PER_BIN, bin_index, group_means
from windledger.curves.records import CurveRecords
from windledger.curves.tabulated import WINDS, continue_table, look_up, typical_table
from windledger.curves.turbulence import NODES_MS, TurbulenceModel, zero_turbulence_curve
from windledger.schemas.config.plant import TurbineType
from windledger.timegrid import INTERVALS_PER_DAY

_INTENSITY = "turbulence_intensity"
# Judgements.
_FEWEST_TO_TEST = 3 * INTERVALS_PER_DAY  # records of production with a turbulence intensity
_LEAST_GAIN_PCT = 0.5  # of the RMSE; a smaller gain may be luck
_HIGHEST_INTENSITY = 0.5  # so that one absurd record cannot move a bin's mean far


@dataclass(frozen=True)
class Normalization:
    """The turbulence model of a curve, if it uses one, and what its test showed, if it had one."""

    model: TurbulenceModel | None = None
    gain_pct: float | None = None

    def apply(self, records: CurveRecords) -> CurveRecords:
        """Return records with the power that they would have had at the reference turbulence."""
        if self.model is None:
            return records
        change = self.model.change_kw(records.wind, records.extras.get(_INTENSITY))
        return replace(records, power=records.power - change * ~records.idle)

    def columns(self) -> dict[str, Any]:
        """Return its columns of `curve_fits` and of the curves in service."""
        return {
            "turbulence_normalized": self.model is not None,
            "turbulence_gain_pct": self.gain_pct,
            "turbulence_json": self.model and self.model.to_json(),
        }


def choose_normalization(
    records: CurveRecords, spec: TurbineType, table: FloatArray | None = None, *, mast: bool = False
) -> Normalization:
    """Return the normalization of a curve to be fitted on these records, or of a given table.

    With `mast`, the wind is a mast's, whose turbulence is used unless it proves harmful.
    """
    if spec.curve.turbulence == "off" or not (found := _fit(records, spec, table)):
        return Normalization()
    gain = _gain_pct(records, spec, table)
    least = -_LEAST_GAIN_PCT if mast else _LEAST_GAIN_PCT
    used = spec.curve.turbulence == "on" or (gain or 0) >= least
    return Normalization(found[1] if used else None, gain)


def _fit(
    records: CurveRecords, spec: TurbineType, given: FloatArray | None
) -> tuple[FloatArray, TurbulenceModel] | None:
    """Return the given table or else the records' binned curve, and its turbulence model."""
    stated = spec.curve.reference_turbulence
    reference = None if stated is None else np.full(len(NODES_MS), stated)
    usual = _usual_intensity(records)
    if given is not None and usual is None:
        usual = reference
    table = _binned_curve(records, spec) if given is None else given
    if usual is None or table is None:
        return None
    reference = usual if reference is None else reference
    zero = zero_turbulence_curve(look_up(table, NODES_MS), usual if given is None else reference)
    return table, TurbulenceModel(zero, reference, usual)


def _bin_means(wind: FloatArray, values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the mean wind and the mean value of each complete bin."""
    cells = group_means(bin_index(wind), wind, values)
    complete = cells.weight >= RECORDS_PER_BIN
    return cells.wind[complete], cells.power[complete]


def _usual_intensity(records: CurveRecords) -> FloatArray | None:
    """Return the root mean square intensity by wind, since power is about linear in its square."""
    intensity = records.extras.get(_INTENSITY, np.zeros(len(records)))
    known = intensity > 0
    squares = np.minimum(intensity[known], _HIGHEST_INTENSITY) ** 2
    wind, mean = _bin_means(records.wind[known], squares)
    return np.sqrt(np.interp(NODES_MS, wind, mean)) if len(wind) else None


def _binned_curve(records: CurveRecords, spec: TurbineType) -> FloatArray | None:
    wind, power = _bin_means(records.wind, records.power)
    if len(wind) < 2:
        return None
    shape = typical_table(spec)
    # Below the first bin the curve falls as a typical one does, not in a step.
    table = np.interp(WINDS, wind, power) * np.minimum(shape / look_up(shape + 1e-9, wind[:1]), 1)
    return continue_table(table, float(wind[-1]), shape)


def _gain_pct(records: CurveRecords, spec: TurbineType, given: FloatArray | None) -> float | None:
    """Return by how much turbulence lowers the RMSE of held-out blocks, or None if too few tell."""
    intensity = records.extras.get(_INTENSITY, np.zeros(len(records)))
    tested = np.flatnonzero((intensity > 0) & ~records.idle)
    if len(tested) < _FEWEST_TO_TEST:
        return None
    plain = normalized = 0.0
    edges = np.linspace(0, len(tested), spec.curve.folds + 1).astype(int)
    for start, end in pairwise(edges):
        held = tested[start:end]
        others = np.ones(len(records), bool)
        others[held[0] : held[-1] + 1] = False
        if found := _fit(records[others], spec, given):
            (table, model), wind, power = found, records.wind[held], records.power[held]
            if given is None:  # a binned curve holds at the site's turbulence
                model = replace(model, reference=model.usual)
            expected = look_up(table, wind).clip(0)
            adjusted = (expected + model.change_kw(wind, intensity[held])).clip(0, table.max())
            plain += float(np.sum((power - expected) ** 2))
            normalized += float(np.sum((power - adjusted) ** 2))
    return 100 * (1 - (normalized / plain) ** 0.5) if plain else None
