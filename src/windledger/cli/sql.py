"""`windledger sql`."""

import csv
import json
import math
import sys
from collections.abc import Iterator, Sequence
from datetime import date, time
from decimal import Decimal
from itertools import islice
from typing import Annotated

import typer

from windledger.cli.common import DEFAULT_CONFIG, ConfigOption, OutputFormat, console
from windledger.errors import UsageError
from windledger.text import spreadsheet_safe, terminal_safe

_Row = Sequence[object]

_MOST_TABLE_ROWS = 1000


def sql(
    query: Annotated[str, typer.Argument(help="A DuckDB query. SHOW TABLES lists the tables.")],
    config: ConfigOption = DEFAULT_CONFIG,
    output: Annotated[OutputFormat, typer.Option("--format", help="How to print it.")] = "table",
) -> None:
    """Query the published tables."""
    import duckdb

    from windledger.tasks.project import Project, ProjectFolder
    from windledger.warehouse.publish.database import open_published

    database = ProjectFolder.at(config).database
    if not database.exists():
        Project.load(config)  # a wrong path or config is then the likelier cause
    with open_published(database) as connection:
        try:
            answer = connection.execute(query)
            if answer is None or not answer.description:
                raise UsageError("Give a query, such as SHOW TABLES.")
            names = [column[0] for column in answer.description]
            rows = (row for chunk in iter(lambda: answer.fetchmany(10_000), []) for row in chunk)
            WRITERS[output](names, rows)
        except duckdb.IOException as error:
            remedy = "If the project was moved, `windledger run` mends its views."
            raise UsageError(f"{error}\n{remedy}") from error
        except duckdb.Error as error:
            raise UsageError(str(error)) from error


def _write_table(names: list[str], rows: Iterator[_Row]) -> None:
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
    table.width = console.measure(table, options=console.options.update_width(10**6)).maximum
    console.print(table, crop=False)
    if next(rows, None) is not None:
        console.print(f"Only the first {_MOST_TABLE_ROWS} rows are shown; --format csv gives all.")


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.12g}"
    return "NULL" if value is None else terminal_safe(str(value))


def _write_csv(names: list[str], rows: Iterator[_Row]) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(map(spreadsheet_safe, names))
    for row in rows:
        writer.writerow(spreadsheet_safe(v) if isinstance(v, str) else v for v in row)


def _write_json(names: list[str], rows: Iterator[_Row]) -> None:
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


WRITERS = {"table": _write_table, "csv": _write_csv, "json": _write_json}
