"""`windledger sql`."""

import csv
import json
import math
import sys
from collections.abc import Iterator, Sequence
from datetime import date, time
from decimal import Decimal
from enum import StrEnum
from typing import Annotated

import typer

from windledger.cli.common import DEFAULT_CONFIG, ConfigOption, console
from windledger.errors import UsageError
from windledger.text import spreadsheet_safe, terminal_safe

Row = Sequence[object]

_MOST_TABLE_ROWS = 1000


class Format(StrEnum):
    """How to print the answer."""

    TABLE = "table"
    CSV = "csv"
    JSON = "json"


def sql(
    query: Annotated[str, typer.Argument(help="A DuckDB query. SHOW TABLES lists the tables.")],
    config: ConfigOption = DEFAULT_CONFIG,
    output: Annotated[Format, typer.Option("--format", help="How to print it.")] = Format.TABLE,
) -> None:
    """Query the published tables."""
    import duckdb

    from windledger.tasks.project import Project
    from windledger.warehouse.publish.database import open_published

    with open_published(Project.load(config).database) as connection:
        try:
            answer = connection.execute(query)
            if answer is None or not answer.description:
                raise UsageError("Give a query, such as SHOW TABLES.")
            names = [column[0] for column in answer.description]
            rows = (row for chunk in iter(lambda: answer.fetchmany(10_000), []) for row in chunk)
            _WRITERS[output](names, rows)
        except duckdb.IOException as error:
            remedy = "If the project was moved, `windledger run` mends its 10-minute views."
            raise UsageError(f"{error}\n{remedy}") from error
        except duckdb.Error as error:
            raise UsageError(str(error)) from error


def _write_table(names: list[str], rows: Iterator[Row]) -> None:
    from itertools import islice

    from rich import box
    from rich.table import Table
    from rich.text import Text

    shown = list(islice(rows, _MOST_TABLE_ROWS))
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, name in enumerate(names):
        numeric = any(isinstance(row[index], int | float | Decimal) for row in shown)
        table.add_column(Text(terminal_safe(name)), justify="right" if numeric else "left")
    for row in shown:
        table.add_row(*(Text(_cell(value)) for value in row))
    # Squeezing columns to the terminal would cut digits off.
    width = console.measure(table, options=console.options.update_width(10**6)).maximum
    table.width = width
    console.print(table, crop=False)
    if next(rows, None) is not None:
        console.print(f"Only the first {_MOST_TABLE_ROWS} rows are shown; --format csv gives all.")


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.12g}"
    return "NULL" if value is None else terminal_safe(str(value))


def _write_csv(names: list[str], rows: Iterator[Row]) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(map(spreadsheet_safe, names))
    for row in rows:
        writer.writerow(spreadsheet_safe(v) if isinstance(v, str) else v for v in row)


def _write_json(names: list[str], rows: Iterator[Row]) -> None:
    sys.stdout.write("[")
    for index, row in enumerate(rows):
        values = (None if isinstance(v, float) and not math.isfinite(v) else v for v in row)
        record = json.dumps(dict(zip(names, values, strict=True)), default=_plain)
        sys.stdout.write(f"{',' if index else ''}\n{record}")
    sys.stdout.write("\n]\n")


def _plain(value: object) -> object:
    if isinstance(value, date | time):
        return value.isoformat()
    return float(value) if isinstance(value, Decimal) else str(value)


_WRITERS = {Format.TABLE: _write_table, Format.CSV: _write_csv, Format.JSON: _write_json}
