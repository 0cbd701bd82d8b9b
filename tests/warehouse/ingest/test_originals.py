"""Small copies are packed, and each still comes back byte for byte."""

import hashlib
import random

import pytest

from windledger.warehouse.ingest import originals
from windledger.warehouse.lake.store import DamagedRecords, PlantLake


@pytest.fixture
def lake(tmp_path, monkeypatch):
    monkeypatch.setattr(originals, "MOST_LOOSE", 3)
    monkeypatch.setattr(originals, "_PACK_FILES", 4)
    return PlantLake(tmp_path, "test")


def keep(lake, *contents):
    hashes = {hashlib.sha256(content).hexdigest(): content for content in contents}
    for sha256, content in hashes.items():
        (lake.root / "file").write_bytes(content)
        originals.keep(lake, lake.root / "file", sha256)
    return hashes


def small(first, end):
    return [b"row %d\n" % number for number in range(first, end)]


def restored(lake, sha256):
    with originals.unpacked(lake, sha256, "a.csv", lake.root) as path:
        return path.read_bytes()


def files(lake, pattern):
    return list(lake.folder("_originals").rglob(pattern))


def test_small_copies_fill_packs_and_large_ones_stay_apart(lake):
    kept = keep(lake, random.Random(0).randbytes(2**16))
    for first in range(0, 9, 3):
        kept |= keep(lake, *small(first, first + 3))
        originals.compact(lake, set(kept))
    assert (len(files(lake, "*.zst")), len(files(lake, "*.parquet"))) == (1, 3)
    assert {sha256: restored(lake, sha256) for sha256 in kept} == kept


def test_a_pack_that_is_mostly_out_of_use_gives_up_its_space(lake):
    first, *gone = old = keep(lake, *small(0, 4))
    originals.compact(lake, set(old))
    originals.compact(lake, {first, *keep(lake, *small(4, 7))})
    assert restored(lake, first) == old[first]
    assert not any(originals.is_kept(lake, sha256) for sha256 in gone)


def test_a_damaged_pack_is_named_and_left_for_whoever_restores_it(lake):
    old = keep(lake, *small(0, 3))
    originals.compact(lake, set(old))
    (pack,) = files(lake, "*.parquet")
    whole = pack.read_bytes()
    pack.write_bytes(whole[:40] + bytes(8) + whole[48:])
    new = keep(lake, *small(3, 6))
    originals.compact(lake, {*old, *new})
    assert all(originals.is_intact(lake, sha256) for sha256 in new)
    with pytest.raises(DamagedRecords, match="missing or damaged"):
        restored(lake, next(iter(old)))
    pack.write_bytes(whole)
    assert {sha256: restored(lake, sha256) for sha256 in old} == old
