"""Read a SQL table or query in order of time, through SQLAlchemy.

Rows come in *blocks* of one hour. A block is the unit in which changes are found and handed on,
so that all the rows of a 10-minute interval stay together.
"""

from bisect import bisect
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from importlib.util import find_spec
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import xxhash

from windledger.credentials import optional_library, secret, without_secrets
from windledger.errors import TransientError, UsageError, WindledgerError
from windledger.readers.table.names import fold
from windledger.schemas.config.base import suggest
from windledger.schemas.config.plant import Source

_EPOCH, _DAY = datetime(1970, 1, 1), timedelta(1)
_CONNECT_SECONDS = 30


class Block(NamedTuple):
    """The rows of one hour, by the database's own clock or else UTC."""

    start: datetime
    names: Sequence[str]
    rows: list[tuple[Any, ...]]
    part: int
    """Counts up where an hour's rows come apart, as times in two forms of text do."""

    @property
    def key(self) -> str:
        """Names the block from run to run. It starts with its day, and sorts by time."""
        return self.start.isoformat(timespec="hours") + (f"+{self.part}" if self.part else "")

    @property
    def digest(self) -> str:
        """Identifies the rows, in whatever order the database gives them."""
        total = sum(xxhash.xxh3_64_intdigest(repr(row).encode()) for row in self.rows)
        return f"{total % 2**64:x}"


def time_column(source: Source) -> str:
    """Return the column that dates a source's rows. Of a date and a time, that is the date."""
    columns = dict(source.columns)
    keys = ("timestamp", "start", "issued_at", "valid_at")
    if not (named := next((columns[key] for key in keys if columns.get(key)), None)):
        raise UsageError("name its column of times under `columns`")
    return str(named if isinstance(named, str) else named[0])


def read_blocks(
    source: Source, folder: Path, first: date | None, last: date | None = None
) -> Generator[Block]:
    """Yield the blocks of some days in order. With `date.max` as the first, those of the newest."""
    sql = optional_library("sqlalchemy", "sql")
    with _connected(source, folder) as connection:
        origin = _origin(source)
        probe = sql.select(sql.text("*")).select_from(origin).where(sql.false())
        names = list(connection.execute(probe).keys())
        dated = _column(time_column(source), names)
        column = sql.column(sql.quoted_name(dated, None))
        newest = connection.scalar(sql.select(sql.func.max(column)).select_from(origin))
        if newest is None:
            return
        if not (latest := _moment(newest)):
            raise UsageError(
                f"'{dated}' holds {newest!r}, by which the rows cannot be put in order. Write a "
                "`query` that gives times, or text such as 2025-06-01 10:00"
            )
        recent, block_of = column.is_not(None), _block_finder(source)
        if first := first and min(first, block_of(latest).date()):
            bound = _like(newest, first)
            recent = column >= bound
            # An event that began long ago is closed only now.
            if source.kind == "events" and isinstance(end := source.columns.end, str):
                ending = sql.column(sql.quoted_name(_column(end, names), None))
                recent |= (ending >= bound) & column.is_not(None)
        query = sql.select(sql.text("*")).select_from(origin).where(recent).order_by(column)
        if last:  # a row that is stamped at its end may be dated the day after
            query = query.where(column < _like(newest, last + timedelta(2)))
        rows = connection.execution_options(yield_per=10_000).execute(query)
        at, parts = names.index(dated), Counter[datetime]()
        # The bounds cut through the blocks of these days, and half an interval gives a wrong mean.
        cut = {first and source.kind != "events" and first - _DAY, last and last + _DAY}
        for start, own in groupby(rows, lambda row: block_of(_moment(row[at]) or _EPOCH)):
            if start.date() not in cut:
                yield Block(start, names, list(map(tuple, own)), parts[start])
                parts[start] += 1


def _block_finder(source: Source) -> Callable[[datetime], datetime]:
    """Return a function that gives the start of a time's block."""
    # A tag that is logged on change needs the hours before it.
    is_daily = getattr(source, "hold_minutes", None)
    starts = [change.start.replace(tzinfo=None) for change in source.changes]
    shifts = [timedelta(microseconds=period.stamp == "end") for period in source.periods()]

    def block_of(moment: datetime) -> datetime:
        moment = max(moment, datetime.min + _DAY) - shifts[bisect(starts, moment)]
        return datetime.combine(moment.date(), time(0 if is_daily else moment.hour))

    return block_of


def as_table(blocks: Sequence[Block]) -> pa.Table:
    """Return the blocks' rows. A column of mixed or unusual types becomes text."""
    columns = zip(*(row for block in blocks for row in block.rows), strict=True)
    return pa.table([_array(values) for values in columns], names=list(blocks[0].names))


def _array(values: Sequence[Any]) -> pa.Array:
    kinds = set(map(type, values)) - {type(None)}
    if kinds <= {int, float, Decimal} and kinds != {int}:
        return pa.array([value if value is None else float(value) for value in values], "float64")
    if len(kinds) == 1 and kinds <= {int, str, datetime, date}:
        with suppress(pa.ArrowException, OverflowError):
            array = pa.array(values)
            is_zoned = pa.types.is_timestamp(array.type) and array.type.tz
            return array.cast(pa.timestamp("us", "UTC")) if is_zoned else array
    return pa.array([value if value is None else str(value) for value in values], pa.string())


@contextmanager
def _connected(source: Source, folder: Path) -> Iterator[Any]:
    import sqlalchemy as sql

    assert source.database
    text = secret(source.database.url_env)
    try:
        url = sql.make_url(text)
    except (sql.exc.ArgumentError, ValueError):
        raise UsageError(f"{source.database.url_env} holds no database URL") from None
    options: dict[str, Any] = {}
    if url.drivername in ("postgres", "postgresql"):
        driver = "psycopg2" if find_spec("psycopg2") and not find_spec("psycopg") else "psycopg"
        url = url.set(drivername=f"postgresql+{driver}")
    if url.get_backend_name() == "postgresql" and "connect_timeout" not in url.query:
        options = {"connect_timeout": _CONNECT_SECONDS}
    if url.get_backend_name() == "sqlite" and "uri" not in url.query:
        if not (file := folder / (url.database or "")).is_file():  # SQLite would create it
            raise UsageError(f"there is no SQLite file {file}")
        url = url.set(database=str(file))
    try:
        try:
            engine = sql.create_engine(url, poolclass=sql.NullPool, connect_args=options)
            connection = engine.connect()
        except (TypeError, ValueError) as error:
            raise UsageError(f"its URL is refused: {without_secrets(error, [text])}") from None
        with connection:  # which never commits
            yield connection
    except ImportError as error:
        remedy = "the extra `postgres`" if "psycopg" in str(error) else "that driver"
        raise UsageError(f"its driver cannot be loaded ({error}). Install {remedy}") from None
    except sql.exc.SQLAlchemyError as error:
        words = without_secrets(getattr(error, "orig", None) or error, [text])
        is_outage = isinstance(error, sql.exc.OperationalError | sql.exc.InterfaceError)
        is_lasting = any(sign in words for sign in ("authentication", "no such", "syntax"))
        raise (TransientError if is_outage and not is_lasting else WindledgerError)(words) from None


def _origin(source: Source) -> Any:
    import sqlalchemy as sql

    assert source.database
    if query := source.database.query:
        # A colon would start a parameter, and a closing comment would hide the bracket.
        text = query.strip().rstrip(";").replace(":", r"\:") + "\n"
        return sql.text(text).columns().subquery("source_rows")
    schema, _, name = str(source.database.table).rpartition(".")
    return sql.table(name, schema=schema or None)


def _column(wanted: str, names: Sequence[str]) -> str:
    if found := [name for name in names if name == wanted] or [
        name for name in names if fold(name) == fold(wanted)
    ]:
        return found[0]
    raise UsageError(f"it has no column '{wanted}'. {suggest(wanted, names)}".rstrip(". "))


def _moment(value: object) -> datetime | None:
    """Return a time without a zone, of which the order is the database's."""
    match value:
        case datetime():
            return (value.astimezone(UTC) if value.tzinfo else value).replace(tzinfo=None)
        case date():
            return datetime.combine(value, time())
        case str() if value[4:5] == "-":
            with suppress(ValueError):
                return datetime.fromisoformat(value).replace(tzinfo=None)
        case int() | float() | Decimal() if 1e8 < value < 1e13:
            return _EPOCH + timedelta(seconds=float(value) / _per_second(value))
    return None


def _per_second(count: float | Decimal) -> int:
    return 1000 if count > 1e11 else 1


def _like(sample: Any, day: date) -> object:
    """Return a day's start as the database holds its times."""
    start = datetime.combine(day, time())
    if isinstance(sample, datetime):
        return start.replace(tzinfo=sample.tzinfo and UTC)
    if isinstance(sample, date | str):
        return day if isinstance(sample, date) else day.isoformat()
    return int((start - _EPOCH).total_seconds()) * _per_second(sample)
