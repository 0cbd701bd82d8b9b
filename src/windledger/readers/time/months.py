"""Read the name of a month, as budgets and monthly statements write it."""

import re

from windledger.readers.table.names import unaccented
from windledger.readers.time.timestamps import parse_date
from windledger.timegrid import from_day_number, month_of


def parse_month(text: str) -> str | None:
    """Return `YYYY-MM` for a text such as `2025-03`, `03/2025`, `202503` or `Mar-25`."""
    text = unaccented(text[:40]).casefold().strip(" '")
    if found := re.fullmatch(
        r"((?:19|20)\d\d)(?:[-/._ ]?m(?=\d)|[-/._ ]|(?=\d\d$))(\d\d?|[a-z]+)", text
    ):
        year, month = found.groups()
    elif found := re.fullmatch(r"(\d\d?(?=\D+\d{4})|[a-z]+)[-/., ']*(?:de )?(\d\d|\d{4})", text):
        month, year = found.groups()
    else:
        return None
    day = parse_date(f"1 {month} {year}").get("dmy")
    return None if day is None else month_of(from_day_number(day))
