"""Read Parquet. A row's `line` is its number, from 1."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from windledger.arrays import IntArray
from windledger.errors import UnreadableFile
from windledger.readers.formats import size_limits
from windledger.readers.formats.archives import FilePart
from windledger.readers.formats.base import Chunk, ColumnSelection, TableFormat
from windledger.readers.table.cells import unmistakable


class ParquetFormat(TableFormat):
    """A table in a Parquet file. An index that pandas stored is a column like any other."""

    def __init__(self, part: FilePart) -> None:
        self._part, self.units, self.preamble = part, [], []
        with self._open() as file:
            self.names = file.schema_arrow.names
            self._types = file.schema_arrow.types
            size_limits.check_column_count(len(self.names))
            self._count: int = file.metadata.num_rows
            groups = map(file.metadata.row_group, range(file.num_row_groups))
            size = sum(group.total_byte_size for group in groups)
        size_limits.check_unpacked_size(size, packed=size)
        if self._count > (limit := size_limits.PARQUET_ROWS):
            raise UnreadableFile(f"the file has more than the limit of {limit:,} rows")

    @cached_property
    def sample(self) -> list[list[str]]:
        with self._open() as file:
            return next((_as_text(batch) for batch in file.iter_batches(100)), [])

    def notes(self) -> dict[str, str]:
        return {"format": "Parquet"}

    def holds_text(self, place: int) -> bool:
        kind = self._types[place]
        kind = kind.value_type if pa.types.is_dictionary(kind) else kind
        return kind in (pa.string(), pa.large_string(), pa.string_view(), pa.binary())

    def records(self) -> Iterator[tuple[int, list[str]]]:
        with self._open() as file:
            rows = (row for batch in file.iter_batches(1000) for row in _as_text(batch))
            yield from enumerate(rows, 1)

    def chunks(self, selection: ColumnSelection) -> Iterator[Chunk]:
        names = [self.names[at] for at in selection.columns]
        size = max(size_limits.BATCH_RECORDS // max(selection.records_per_row, len(names) // 12), 1)
        done = 0
        with self._open([self.names[at] for at in selection.labels]) as file:
            batches = file.iter_batches(size, columns=names, use_threads=False)
            if not self._count:
                batches = [pa.RecordBatch.from_pylist([], file.schema_arrow).select(names)]
            for batch in batches:
                cells = {at: batch[self.names[at]] for at in selection.columns}
                lines = np.arange(done + 1, done + len(batch) + 1)
                content = partial(_content, batch, done + 1)
                done += len(batch)
                yield Chunk(cells, lines, content, is_last=done >= self._count)

    @contextmanager
    def _open(self, labels: Sequence[str] = ()) -> Iterator[pq.ParquetFile]:
        try:
            with self._part.seekable() as file:
                yield pq.ParquetFile(
                    file, read_dictionary=labels, pre_buffer=False, buffer_size=size_limits.MIB
                )
        except (pa.ArrowException, OSError) as error:
            raise UnreadableFile(
                f"the Parquet file is cut short or damaged ({error}). Copy or export it again."
            ) from error


def _content(batch: pa.RecordBatch, first_line: int, lines: IntArray) -> pa.Array:
    return pc.binary_join_element_wise(*map(_texts, batch.take(lines - first_line).columns), ",")


def _as_text(batch: pa.RecordBatch) -> list[list[str]]:
    columns = []
    for column in batch.columns:
        texts = _texts(column).to_pylist()
        is_number = pa.types.is_floating(column.type) or pa.types.is_decimal(column.type)
        columns.append(list(map(unmistakable, texts)) if is_number else texts)
    return [list(row) for row in zip(*columns, strict=True)]


def _texts(column: pa.Array) -> pa.Array:
    try:
        return column.cast(pa.string()).fill_null("")
    except pa.ArrowException:  # lists, structures and bytes that are not text
        return pa.repeat("?", len(column))
