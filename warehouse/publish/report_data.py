"""Run the queries in sql/report/, which read the published tables as any BI tool would."""

from pathlib import Path
from typing import Any

import duckdb

Row = dict[str, Any]

_FOLDER = Path(__file__).parents[1] / "sql" / "report"


class ReportData:
    """One plant's rows for the report's pages and the summary cards."""

    def __init__(self, connection: duckdb.DuckDBPyConnection, plant_id: str) -> None:
        self._connection, self._plant_id = connection, plant_id
        connection.execute((_FOLDER / "macros.sql").read_text("utf-8"))

    def query(self, name: str, **parameters: object) -> list[Row]:
        """Return the rows of a query such as `plant/alerts`, whose `$plant` is this plant."""
        sql = (_FOLDER / f"{name}.sql").read_text("utf-8")
        cursor = self._connection.execute(sql, {"plant": self._plant_id, **parameters})
        names = [column[0] for column in cursor.description]
        return [dict(zip(names, row, strict=True)) for row in cursor.fetchall()]

    def plant(self) -> dict[str, list[Row]]:
        """Return the rows behind the plant's page, by the name of their query."""
        return self._query_folder("plant")

    def turbines(self) -> dict[str, dict[str, list[Row]]]:
        """Return the rows behind the turbines' pages, by turbine and the name of their query."""
        turbines: dict[str, dict[str, list[Row]]] = {}
        for name, rows in self._query_folder("turbine").items():
            for row in rows:
                turbines.setdefault(row.pop("turbine_id"), {}).setdefault(name, []).append(row)
        return turbines

    def _query_folder(self, folder: str) -> dict[str, list[Row]]:
        names = [file.stem for file in (_FOLDER / folder).glob("*.sql")]
        return {name: self.query(f"{folder}/{name}") for name in names}
