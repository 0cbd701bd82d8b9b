import pytest

from support.exports import COLUMNS, HEADER, PLAIN, ROWS, read_text
from windledger.errors import UnreadableFile


def test_absent_column_is_named_with_the_near_miss(tmp_path):
    with pytest.raises(UnreadableFile, match=r"no column 'powr'\. Did you mean 'power'"):
        read_text(tmp_path, PLAIN, columns=COLUMNS | {"power": "powr"})


def test_two_columns_of_one_name_are_refused(tmp_path):
    with pytest.raises(UnreadableFile, match="'power' fits columns 3"):
        read_text(tmp_path, [f"{HEADER},power", f"{ROWS[0]},7"])
