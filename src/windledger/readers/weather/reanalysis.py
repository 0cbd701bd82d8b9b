"""Read a long reanalysis, from any format of weather file."""

from collections.abc import Iterator
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from windledger.errors import UnreadableFile
from windledger.readers.batch import Batch, InputFile
from windledger.readers.weather.files import read_weather
from windledger.schemas.config.reanalysis import ReanalysisSource
from windledger.schemas.names import SITE


def read_reanalysis(file: InputFile, source: ReanalysisSource) -> Iterator[Batch]:
    """Yield a record for each time and variable at the plant's own point."""
    for batch in read_weather(file, source.as_weather()):
        records = batch.records
        if pc.any(pc.not_equal(records["issued_at"], records["ts"])).as_py():
            raise UnreadableFile("it holds forecast runs. Give it a source of `kind: weather`.")
        own = records.filter(pc.equal(records["point"].cast(pa.string()), SITE))
        notes = {key: text for key, text in batch.notes.items() if key not in ("points", "read as")}
        yield replace(batch, records=own.drop_columns(["point", "issued_at"]), notes=notes)
