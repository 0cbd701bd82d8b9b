import numpy as np
import pytest

from support import RATED_KW, true_power
from windledger.curves.shape import AuditLimits, audit_table
from windledger.curves.tabulated import WINDS

SOUND = true_power(WINDS)
LIMITS = AuditLimits(RATED_KW, cut_in_ms=3)


def bump(centre, kilowatts):
    return kilowatts * np.maximum(1 - np.abs(WINDS - centre) / 0.5, 0)


def ramp(start, kilowatts_at_25):
    return kilowatts_at_25 * np.maximum(WINDS - start, 0) / (25 - start)


def test_a_sound_curve_and_small_flaws_pass():
    assert audit_table(SOUND, LIMITS) == []
    assert audit_table(SOUND - 10 + bump(20, -30) + bump(28, 900), LIMITS) == []


@pytest.mark.parametrize(
    ("table", "kind", "wind", "size"),
    [
        (SOUND - 100 * (WINDS < 1), "below_zero", 0, 5),
        (SOUND * 1.04, "above_rated", 13, 4),
        (SOUND + 100 * (WINDS < 4) * (SOUND < 100), "below_cut_in", 0, 5),
        (SOUND + bump(15, -200), "dip", 15, 10),
        (SOUND + bump(22, -200), "dip", 22, 10),
        (SOUND + ramp(20, -300), "falling_plateau", 25, 15),
        (SOUND * 0.93 + ramp(19, 140), "rising_plateau", 25, 7),
        (np.where(WINDS < 21, SOUND, np.nan), "not_finite", 21, np.inf),
    ],
)
def test_each_flaw_is_named_with_its_wind_and_size(table, kind, wind, size):
    first = audit_table(table, LIMITS)[0]
    assert (first.kind, first.wind_speed_ms) == (kind, wind)
    assert first.size_pct == pytest.approx(size)
    assert f"at {wind:.1f} m/s" in str(first)


def test_stall_and_storm_control_may_fall_but_not_dip_on_the_way_up():
    falling = SOUND + ramp(20, -600)
    assert audit_table(falling, AuditLimits(RATED_KW, regulation="stall")) == []
    assert audit_table(falling, AuditLimits(RATED_KW, storm_control_ms=20)) == []
    assert audit_table(falling, AuditLimits(RATED_KW, storm_control_ms=23)) != []
    (finding,) = audit_table(falling + bump(7, -400), AuditLimits(RATED_KW, regulation="stall"))
    assert (finding.kind, finding.wind_speed_ms) == ("dip", 7)


def test_records_above_the_nameplate_give_limited_headroom():
    assert audit_table(SOUND * 1.04, LIMITS.with_headroom(SOUND * 1.04)) == []
    assert audit_table(SOUND * 1.10, LIMITS.with_headroom(SOUND * 1.10))[0].kind == "above_rated"
