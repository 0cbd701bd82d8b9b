import pytest

from support.exports import EXPECTED, PLAIN, every_ten_minutes, read_text, values
from windledger.errors import UnreadableFile


@pytest.mark.parametrize(
    "cell", ["", "NaN", "NAN", "n/a", "null", "#N/A", "-", "INF", "Bad", "-99.990"]
)
def test_no_value_is_null(tmp_path, cell):
    found = read_text(tmp_path, PLAIN.replace("-3.5", cell), missing=["bad", "-99.99"])
    assert found["power_kw"] == [1234.5, None, 2001]


def test_number_that_reads_both_ways_is_asked_about(tmp_path):
    lines = ["time;turbine;power;wind", "2024-03-14 00:00;T1;1.234;9"]
    with pytest.raises(UnreadableFile, match=r"'1\.234'.*`decimal"):
        read_text(tmp_path, lines)
    assert read_text(tmp_path, lines, decimal=",")["power_kw"] == [1234]
    assert read_text(tmp_path, lines, decimal=".")["power_kw"] == [1.234]


def test_decimal_mark_is_decided_by_a_row_far_down(tmp_path):
    rows = [f"{timestamp:%F %R};T1;1.234;9" for timestamp in every_ten_minutes("2024-03-14", 400)]
    found = read_text(tmp_path, ["time;turbine;power;wind", *rows, "2024-04-01 00:00;T1;7,5;4"])
    assert found["power_kw"][-2:] == [1234, 7.5]


def test_clear_decimal_points_overrule_a_stated_comma(tmp_path):
    assert values(read_text(tmp_path, PLAIN, decimal=",")) == EXPECTED


def test_stray_comma_among_ungrouped_thousands_is_not_guessed(tmp_path):
    rows = [f"{timestamp:%F %R};T1;1500.5;9.5" for timestamp in every_ten_minutes("2024-03-14", 20)]
    found = read_text(tmp_path, ["time;turbine;power;wind", *rows, "2024-04-01 00:00;T1;1,234;4"])
    assert found["power_kw"][-1] is None
    assert [(cell["line"], cell["value"]) for cell in found.bad_cells] == [(22, "1,234")]
