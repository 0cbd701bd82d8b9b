"""Budgets as people write them, for a plant of 8 MW."""

import pytest

from windledger.errors import UnreadableFile
from windledger.readers.budget import read_budget


@pytest.fixture
def read(tmp_path):
    def read(text):
        (path := tmp_path / "budget.csv").write_text(text.replace(" / ", "\n") + "\n")
        return read_budget(path, 8000)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "month,energy / 1,1520000 / 2,980000",
        "month,energy / 1,1520 / 2,980",
        "month,energy / 01,1.52 / 02,0.98",
        "Month;Budget (MWh) / Jan;1.520 / Feb;980 / Total;2.500",
        'month,net_energy_mwh / January,"1,520" / February,980',
        "month,energy / 2025-01,1520 / 2025-02,980",
        "month,energy / 01/01/2025,1520 / 01/02/2025,980",
        "month,energy / 1/31/2025,1520 / 2/28/2025,980",
        "month,energy / 45658,1520 / 45689,980",
        "year,month,P50 [GWh] / 2025,1,1.52 / 2025,2,0.98",
    ],
)
def test_every_form_gives_the_same_budget(read, text):
    budget = read(text)
    assert [budget.of(month).net_kwh for month in ("2025-01", "2025-02")] == [1_520_000, 980_000]
    assert budget.of("2025-03") is None


def test_a_dated_month_comes_before_that_of_every_year(read):
    budget = read("month,energy,gross / 1,1500,1700 / 2026-01,1400,1650")
    assert (budget.of("2025-01").net_kwh, budget.of("2026-01").gross_kwh) == (1.5e6, 1.65e6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("month,energy / 1,1520 / 1,980", "line 3: the month 1 is there twice"),
        ("month,energy / 0,1520", "line 2: '0' is no month"),
        ("month,energy / 1,1520 / 2, / 3,900", "line 3"),
        ("month,energy / 1,1520 / 2,-980", "line 3"),
        ("month,energy (kWh) / 1,1520 / 2,980", "do not suit a plant of 8,000 kW in kWh"),
        ("month,energy / 1,1520 / 2,980 / 3,1100000", "line 4"),
        ("month,energy / 1,1520 / 2,980 / 3,1.1", "line 4"),
        ("month,energy,budget / 1,1520,1400", "may each be the energy"),
        ("month,energy,gross / 1,1520,1400", "less than the net"),
        ("month,revenue / 1,91000", "needs the columns month and energy"),
    ],
)
def test_a_doubtful_budget_is_refused(read, text, message):
    with pytest.raises(UnreadableFile, match=message):
        read(text)
