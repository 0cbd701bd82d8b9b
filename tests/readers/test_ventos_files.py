"""The two input files of VENTOS, laid out as in its manual."""

import numpy as np
import pytest

from windledger.errors import UnreadableFile
from windledger.readers.ventos import read_data, read_settings
from windledger.schemas.ventos import VentosSettings

# The first line of the manual's figure 6.
FIRST = [-8.83515, -4.30919, 9.83, 9873.33, -8.6526, -5.91651, 10.48201]


@pytest.mark.parametrize(
    "content",
    [
        " ".join(map(str, FIRST)).encode(),
        ("\t".join(map(str, FIRST)) + "\t\t\r\n\r\n\x1a").encode(),
        "".join(f"{value:13.5f}" for value in FIRST).encode("utf-16"),
        "".join(f"{value:13.10f}"[:13] for value in FIRST).encode("utf-8-sig"),
        " ".join(map(str, FIRST)).replace(".", ",").encode(),
    ],
    ids=["blanks", "tabs", "columns", "touching columns", "decimal comma"],
)
def test_every_layout_gives_the_same_record(tmp_path, content):
    (tmp_path / "data").write_bytes(content)
    np.testing.assert_allclose(read_data(tmp_path / "data"), [FIRST])


@pytest.mark.parametrize("line", ["1 2 3 4 5 6", "1 2 3 4 5 6 7 8", "u v s g u v s", "12.5"])
def test_a_line_that_is_not_a_record_is_named(tmp_path, line):
    (tmp_path / "data").write_text(f"1 2 3 4 5 6 7\n\n{line}\n")
    with pytest.raises(UnreadableFile, match="line 3: expected seven numbers"):
        read_data(tmp_path / "data")


def test_settings_may_carry_remarks_and_more_than_four_digits(tmp_path):
    (tmp_path / "set").write_bytes("0    método\n17520 horas\n  48\n1000iter\n".encode("latin-1"))
    assert read_settings(tmp_path / "set") == VentosSettings("gp_ckde", 17520, 48, 1000)


@pytest.mark.parametrize("line", ["1.5 2.5 3 8,787 1 2 3", "1,5;2,5;3;8.787;1;2;3"])
def test_thousands_are_not_taken_for_decimals(tmp_path, line):
    (tmp_path / "data").write_text(line)
    assert read_data(tmp_path / "data")["energy_kwh"].tolist() == [8787]


@pytest.mark.parametrize("line", ["1 2 3 8,787 1 2 3", "1.5 2.5 8,787 900.5 1.5 2.5 3.5"])
def test_a_number_that_reads_both_ways_is_named(tmp_path, line):
    (tmp_path / "data").write_text(line)
    with pytest.raises(UnreadableFile, match="line 1: '8,787'"):
        read_data(tmp_path / "data")
