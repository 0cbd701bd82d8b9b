import html

import pytest
from markdown_it import MarkdownIt

from windledger.tasks.notify.summary_markdown import table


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
