import numpy as np
import pytest

from support import RATED_KW, true_power
from windledger.curves.operation.fits import FitData
from windledger.curves.records import CurveRecords
from windledger.schemas.config.plant import TurbineType
from windledger.schemas.fleet import Turbine

TURBINE = Turbine("T1", "A", TurbineType(rated_power_kw=RATED_KW))


@pytest.mark.parametrize(
    ("wind", "gain", "reason"),
    [
        (np.linspace(4, 15, 1080), 1, None),
        (np.linspace(4, 15, 1080), 0.6, None),
        (np.linspace(4, 15, 1074), 1, "too little data: 179.0 h of production, 180 needed"),
        (np.linspace(4, 9, 2000), 1, "too narrow a wind range: complete bins from 4 to 9 m/s"),
        (np.linspace(8, 20, 2000), 1, "too narrow a wind range: complete bins from 8 to 20 m/s"),
        (
            np.r_[np.linspace(4, 6, 999), np.linspace(10, 15, 999)],
            1,
            "a gap in the wind range: no complete bin from 6 to 10 m/s",
        ),
    ],
)
def test_a_curve_needs_hours_and_its_whole_rise(wind, gain, reason):
    power = gain * true_power(wind)
    records = CurveRecords(wind, power, np.arange(len(wind)), power <= 0)
    assert FitData(TURBINE, records, None, None).shortage() == reason
