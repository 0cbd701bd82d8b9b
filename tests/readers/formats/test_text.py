import pytest

from support.exports import PLAIN, read_text


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("São João 1", "cp1252"), ("Łódź 1", "cp1250"), ("ВЭУ-1", "cp1251"), ("风机1", "gbk")],
)
def test_code_page_is_the_one_that_spells_the_configs_turbines(tmp_path, name, encoding):
    found = read_text(tmp_path, PLAIN.replace("T1", name).encode(encoding), turbines=[name, "T2"])
    assert found["turbine_id"] == [name, "T2", name]


def test_stated_encoding_decides_free_text(tmp_path):
    content = "time,status\n2024-03-14 00:00,Błąd\n".encode("cp1250")
    columns = {"timestamp": "time", "status": "status"}
    found = read_text(tmp_path, content, columns=columns, turbine="T1", encoding="windows-1250")
    assert found["status"] == ["Błąd"]
