import html

import pytest
from markdown_it import MarkdownIt

from support import context_of, query
from windledger.report.cards import table
from windledger.tasks.report import summary_cards


@pytest.mark.parametrize(
    "text",
    [
        "a|b",
        "a\\|b",
        "*T1* _x_ ~~y~~ `z`",
        "![x](http://example.org/x.png)",
        "<img src=x onerror=alert(1)>",
        "&lt; $1$ C:\\data\\",
    ],
)
def test_a_cell_renders_as_its_own_text(text):
    page = MarkdownIt().enable(["table", "strikethrough"]).render(table([{"A": text, "B": 1}]))
    assert f'<td style="text-align:left">{html.escape(text, quote=False)}</td>' in page


def test_a_line_break_does_not_end_the_table_and_unknown_is_blank():
    lines = table([{"A": "one\n# two", "B": None, "C": -0.01, "D": 1234}]).splitlines()
    assert lines[2:] == [r"| one \# two |  | 0.0 | 1,234 |"]


@pytest.mark.xdist_group("demo")
def test_the_demos_cards_agree_with_its_tables(demo):
    cards = {card.topic: card.parts for card in summary_cards(context_of(demo))}
    assert list(cards) == ["ingest", "worst-turbines", "curves", "forecast"]
    sql = """SELECT turbine_id, sum(greatest(kwh, 0)) / 1000 AS mwh FROM (
            SELECT turbine_id, cause, sum(loss_kwh) AS kwh FROM losses_daily
            WHERE day BETWEEN '2015-12-02' AND '2015-12-31' AND cause <> 'weather' GROUP BY ALL)
        GROUP BY ALL ORDER BY mwh DESC"""
    turbine, lost_mwh = query(demo, sql).iloc[0]
    assert cards["worst-turbines"][2].splitlines()[2].startswith(f"| {turbine} | {lost_mwh:.1f} |")
    sql = """SELECT sum(mean_power_kw) / 1000 AS mwh FROM forecasts
        WHERE product = 'day_ahead' AND quantile = 0.5 GROUP BY issued_at ORDER BY issued_at DESC"""
    assert f"{query(demo, sql).mwh[0]:,.1f} MWh expected in 48 hours" in cards["forecast"][1]
