import numpy as np

from windledger.monitoring.residuals.aggregation import stop_lengths


def test_stop_lengths_skip_calms_and_end_at_output():
    days = ["SS.SPSSSSSSPS.S", "S..S", "", "PP"]
    marks = np.array(list("".join(days)))
    day = np.repeat(np.arange(4), [len(text) for text in days])
    found = {k: list(6 * v) for k, v in stop_lengths(day, marks == "S", marks == "P", 4).items()}
    assert found == {
        "first_stop_hours": [3, 2, 0, 0],
        "longest_stop_hours": [6, 2, 0, 0],
        "last_stop_hours": [2, 2, 0, 0],
        "producing_hours": [2, 0, 0, 2],
    }


def test_days_without_any_record_have_no_stops():
    none = np.zeros(0, bool)
    found = stop_lengths(np.zeros(0, int), none, none, 2)
    assert [list(hours) for hours in found.values()] == [[0, 0]] * 4
