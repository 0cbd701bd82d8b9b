"""Validate the files that were staged, and commit the verdicts to the ledger."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cache

import pyarrow as pa
import pyarrow.compute as pc
from pydantic import TypeAdapter

from windledger.schemas.tables.base import Table
from windledger.schemas.tables.ingest import FILE_CHECKS, UNREAD_ROWS
from windledger.tasks.context import Context
from windledger.tasks.ingest.changed_files import reading_settings, refusal_settings
from windledger.tasks.ingest.inbox import Inbox
from windledger.tasks.ingest.validation import Profile, Result, validate, verdict
from windledger.tasks.step import Outcome
from windledger.text import counted
from windledger.warehouse.ingest import originals, staging
from windledger.warehouse.ingest.ledger import Version, read_ledger, write_ledger
from windledger.warehouse.ingest.staging import Stage
from windledger.warehouse.lake.partition import conform
from windledger.warehouse.lake.store import PlantLake

_VERSIONS_IN_A_PART = 200


@dataclass(frozen=True)
class Receipt:
    """What reading one file found."""

    version: Version
    profile: Profile = field(default_factory=dict)
    detail: str = ""
    """Why the file, or most of its rejected rows, could not be read."""

    def save(self, stage: Stage) -> None:
        """Leave the receipt beside the staged records."""
        (stage.folder / "receipt.json").write_bytes(_adapter().dump_json(self))


@cache
def _adapter() -> TypeAdapter[Receipt]:
    return TypeAdapter(Receipt)


def register(context: Context) -> Outcome:
    """Judge every staged file, and write the ledger, which commits them."""
    lake = context.lake
    paths = sorted(staging.area(lake).glob("*/receipt.json"), key=lambda p: int(p.parent.name))
    receipts = [_adapter().validate_json(path.read_bytes()) for path in paths]
    before = read_ledger(lake)
    book = _Book(context, before)
    results = validate([receipt.profile for receipt in receipts])
    for receipt, checks in zip(receipts, results, strict=True):
        book.enter(receipt, checks)
    ledger = book.close()
    if ledger != before:
        _store_details(lake, FILE_CHECKS, book.checks, ledger)
        _store_details(lake, UNREAD_ROWS, book.unread, ledger)
        write_ledger(lake, ledger)
    if receipts:
        originals.keep_only(
            lake, {v.sha256 for v in ledger if v.status in ("ingested", "withdrawn")}
        )
    return Outcome((*book.summary(), *book.notes), tuple(book.problems))


class _Book:
    """The ledger while this run's files are entered in it."""

    def __init__(self, context: Context, ledger: list[Version]) -> None:
        self._context = context
        self._versions = {version.version_id: version for version in ledger}
        self._active = {v.file_id: v for v in ledger if v.status == "ingested"}
        self._set_aside = {
            (v.place, v.sha256): v for v in ledger if v.status in ("quarantined", "duplicate")
        }
        self._taken: list[Version] = []
        self._now = datetime.now(UTC)
        self.checks: dict[int, Iterable[pa.Table]] = {}
        self.unread: dict[int, Iterable[pa.Table]] = {}
        self.notes: list[str] = []
        self.problems: list[str] = []

    def enter(self, receipt: Receipt, results: list[Result]) -> None:
        version = replace(receipt.version, ingested_at=self._now)
        if earlier_try := self._set_aside.pop((version.place, version.sha256), None):
            del self._versions[earlier_try.version_id]
        if reason := verdict(results, receipt.detail):
            version = self._quarantined(version, reason)
        elif version.status == "duplicate":
            self.notes.append(f"{version.path} was skipped. {version.reason}")
        else:
            self._take(version)
            self.notes += [f"{version.path}: {r.message}" for r in results if not r.success]
        self._versions[version.version_id] = version
        self.checks[version.version_id] = [_check_rows(results, receipt.detail)]

    def _quarantined(self, version: Version, reason: str) -> Version:
        if version.file_id in self._active:
            reason += " The records that were read from it before are kept."
        self.problems.append(f"{version.path} is quarantined: {reason}")
        settings = refusal_settings(self._context)
        return replace(version, status="quarantined", reason=reason, settings=settings, months={})

    def _take(self, version: Version) -> None:
        self._taken.append(version)
        stage = Stage(self._context.lake, version.version_id)
        self.unread[version.version_id] = stage.pieces("rejected")
        if (old := self._active.get(version.file_id)) is None:
            return
        if old.sha256 == version.sha256 and old.months == version.months:
            del self._versions[old.version_id]
            return
        reason = "It grew." if old.sha256 != version.sha256 else "Its settings changed."
        self._versions[old.version_id] = replace(
            old,
            status="replaced",
            reason=f"{reason} Version {version.version_id} took its place.",
            arrivals=old.arrivals[-1:],
            months={},
        )

    def close(self) -> list[Version]:
        """Return the ledger, less refusals of new settings that the config has since taken back."""
        for refused in self._set_aside.values():
            kept = self._active.get(refused.file_id)
            if kept and kept.sha256 == refused.sha256:
                source = Inbox(self._context).source_of(kept.place)
                if source and reading_settings(self._context, source, kept.path) == kept.settings:
                    del self._versions[refused.version_id]
        return sorted(self._versions.values(), key=lambda version: version.version_id)

    def summary(self) -> list[str]:
        if not self._taken:
            return []
        rows = counted(sum(version.rows_read for version in self._taken), "row")
        lake = self._context.lake
        rejecting = sum(Stage(lake, v.version_id).has("rejected") for v in self._taken)
        remark = f" See rejected_rows for {counted(rejecting, 'file')}." if rejecting else ""
        return [f"Read {rows} from {counted(len(self._taken), 'file')}.{remark}"]


def _check_rows(results: list[Result], detail: str) -> pa.Table:
    return pa.Table.from_pylist(
        [
            {
                "expectation": result.check.figure,
                "severity": "critical" if result.check.quarantines else "warning",
                "success": result.success,
                "observed_value": result.value,
                "min_value": result.check.at_least,
                "max_value": result.check.at_most,
                "message": None if result.success else verdict([result], detail) or result.message,
            }
            for result in results
        ]
    )


def _store_details(
    lake: PlantLake, table: Table, details: dict[int, Iterable[pa.Table]], ledger: list[Version]
) -> None:
    """Add rows about file versions. Those of versions that the ledger lacks are dropped."""
    listed = {v.version_id for v in ledger if table is FILE_CHECKS or v.status == "ingested"}
    parts = defaultdict(list)
    for version_id in details:
        parts[f"versions-{version_id // _VERSIONS_IN_A_PART:06d}"].append(version_id)
    for part, version_ids in parts.items():
        stored = lake.read(table, part=part)
        others = pa.array(listed - set(version_ids), pa.int64())
        pieces = [stored.filter(pc.is_in(stored["version_id"], others))]
        pieces += [
            conform(table, piece.append_column("version_id", pa.repeat(version_id, len(piece))))
            for version_id in version_ids
            for piece in details[version_id]
            if len(piece)
        ]
        if len(stored) or len(pieces) > 1:
            lake.write(table, pa.concat_tables(pieces), fingerprint="", part=part)
