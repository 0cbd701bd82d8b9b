import numpy as np
import pytest

from windledger.monitoring.alerts.change_points import fit_onset, fit_step
from windledger.monitoring.residuals.pooling import Estimate

DAYS = np.arange(120)


def daily(values):
    return Estimate(values, np.where(np.isnan(values), np.nan, 0.01**2))


def test_a_step_and_a_ramp_are_told_apart_and_dated():
    assert fit_onset(daily(-0.05 * (DAYS >= 40)), -1) == (40, False)
    assert fit_onset(daily(-0.001 * np.maximum(DAYS - 39, 0)), -1) == (40, True)


def test_a_step_within_a_gap_is_dated_to_its_middle():
    values = np.where((DAYS >= 40) & (DAYS < 50), np.nan, -0.05 * (DAYS >= 40))
    assert fit_onset(daily(values), -1) == (45, False)


def test_a_step_back_needs_four_days_after_it():
    before, after, days = fit_step(daily(-0.05 * (DAYS < 116)))
    assert (before, *after, days) == pytest.approx((-0.05, 0, 0.01**2 / 4, 4))
    assert fit_step(daily(-0.05 * (DAYS < 117))) is None
