"""A lake of every released format version opens whole, with its inbox long gone."""

import json
import tarfile
from pathlib import Path

import pytest

import support
from windledger import forecast
from windledger.schemas.tables.forecast import TRAINED_MODELS
from windledger.warehouse.ingest import originals
from windledger.warehouse.ingest.ledger import read_ledger
from windledger.warehouse.lake.partition import FORMAT_VERSION


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_an_old_lake_gives_the_answers_that_it_gave_when_it_was_written(tmp_path, version):
    with tarfile.open(Path(__file__).parent / f"fixtures/lake-v{version}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    facts = json.loads((tmp_path / "facts.json").read_text())

    assert not support.run(tmp_path, as_of=facts["as_of"]).problems

    for sql, rows in facts["answers"].items():
        found = support.query(tmp_path, sql).to_numpy().tolist()
        assert rows and found == [pytest.approx(row) for row in rows], sql
    lake = support.context_of(tmp_path).lake
    assert json.loads((lake.root / "_format.json").read_text())["format_version"] == FORMAT_VERSION
    assert all(originals.is_intact(lake, file.sha256) for file in read_ledger(lake))
    stored = lake.read(TRAINED_MODELS)["forecaster"].drop_null()
    assert forecast.load(stored[0].as_py()).quantiles
