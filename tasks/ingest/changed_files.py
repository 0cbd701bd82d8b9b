"""Decide which files have to be read: new ones, changed ones, and those under changed settings."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from windledger.schemas.config.plant import Source
from windledger.schemas.tables.measurements import BY_KIND
from windledger.tasks.context import Context
from windledger.tasks.ingest.inbox import Inbox, Offer, ends_a_line
from windledger.tasks.step import Job
from windledger.warehouse.ingest.ledger import Version, months_wanted
from windledger.warehouse.ingest.originals import sha256_of
from windledger.warehouse.lake.fingerprints import digest_of, fingerprint


@dataclass(frozen=True, kw_only=True)
class Reading(Job):
    """A file to read, from the inbox if `offer` is given and else from the lake's copy."""

    version: Version
    offer: Offer | None = None
    restage: bool = False
    """True where the ledger already has this reading, and only its records are needed again."""


def refusal_settings(context: Context) -> str:
    """Return a digest of all whose change earns a quarantined file another try."""
    return fingerprint(
        context.plant, {n: t.spec.rated_power_kw for n, t in context.turbines.items()}
    )


def reading_settings(context: Context, source: Source, path: str) -> str:
    """Return a digest of all that decides which records a file gives."""
    surroundings: object = None
    if source.kind in ("scada", "events"):
        surroundings = {name: t.spec.rated_power_kw for name, t in context.turbines.items()}
    elif source.kind == "weather":
        surroundings = context.plant.latitude, context.plant.longitude
    return digest_of(source.reading_settings(Path(path).name), surroundings)


class Arrivals:
    """Compares the inbox and the config with the ledger."""

    def __init__(self, context: Context, inbox: Inbox, ledger: list[Version]) -> None:
        self._context, self._inbox, self._ledger = context, inbox, ledger
        self._ids = itertools.count(ledger[-1].version_id + 1 if ledger else 1)
        self._refusal = refusal_settings(context)
        self._active = [version for version in ledger if version.status == "ingested"]
        self._active_at = {version.place: version for version in self._active}
        self._latest_at = {v.place: v for v in sorted(ledger, key=_last_arrival)}
        self._refused = {(v.place, v.sha256) for v in ledger if v.settings == self._refusal}
        self._wanted_settings = {
            version.version_id: reading_settings(context, source, version.path)
            for version in ledger
            if version.status in ("ingested", "withdrawn")
            and (source := inbox.source_of(version.place))
        }
        self._contents = {
            (v.kind, v.sha256, self._wanted_settings.get(v.version_id, v.settings)): v
            for v in ledger
            if v.status in ("ingested", "withdrawn")
        }
        # Files that no source names any more. The same content elsewhere means that they moved.
        self._strays = {
            (v.kind, v.sha256): v for v in self._active if v.version_id not in self._wanted_settings
        }

    def readings(self, offers: list[Offer]) -> list[Reading]:
        """Return what has to be read, so that the partitions can be brought in line."""
        at_hand = {offer.sha256: offer for offer in offers}
        new = [reading for offer in offers if (reading := self._offered(offer))]
        grown = {reading.version.file_id for reading in new}
        again = [
            Reading(version.path, version=version, offer=at_hand.get(version.sha256))
            for version in self._under_new_settings(grown)
        ]
        changing = {str(reading.version.file_id) for reading in (*new, *again)}
        return [
            *new,
            *again,
            *(
                Reading(v.path, version=v, offer=at_hand.get(v.sha256), restage=True)
                for v in self._needed_again(changing)
            ),
        ]

    def _offered(self, offer: Offer) -> Reading | None:
        latest = self._latest_at.get(offer.place)
        settings = reading_settings(self._context, offer.source, offer.place[1])
        unchanged = latest is not None and latest.sha256 == offer.sha256
        if latest and unchanged:
            retry = latest.status in ("quarantined", "duplicate")
            if not retry or latest.settings in (settings, self._refusal):
                return None
            if (active := self._active_at.get(offer.place)) and active.sha256 == offer.sha256:
                return None
        number = next(self._ids)
        version = Version(
            number,
            number,
            *offer.place,
            offer.sha256,
            offer.signature[0],
            settings,
            offer.source.model_dump_json(),
            [[0, _last_arrival(latest) if latest and unchanged else number]],
        )
        return Reading(version.path, version=self._related(version, offer), offer=offer)

    def _related(self, version: Version, offer: Offer) -> Version:
        """Recognize a file that moved, a copy of another, or one that only grew."""
        content = (version.kind, version.sha256, version.settings)
        if stray := self._strays.pop(content[:2], None):
            version = replace(version, file_id=stray.file_id, arrivals=stray.arrivals)
            self._contents[content] = version
            return version
        same = self._contents.setdefault(content, version)
        # Old content that returns to its own path is a correction being undone, not a copy.
        if version.sha256 and (same.place != version.place or same.status == "withdrawn"):
            return replace(version, status="duplicate", reason=f"It is a copy of {same.path}.")
        before = self._active_at.get(version.place)
        if before and _extends(offer, before):
            # Lines that were there before did not arrive again, so corrections of them still hold.
            first_new = before.last_line + ends_a_line(offer.file, before.size_bytes)
            arrivals = [*before.arrivals, [first_new, _last_arrival(version)]]
            return replace(version, file_id=before.file_id, arrivals=arrivals)
        return version

    def _under_new_settings(self, skip: set[int]) -> Iterator[Version]:
        for old in self._active:
            settings = self._wanted_settings.get(old.version_id, old.settings)
            tried = (old.place, old.sha256) in self._refused
            if settings == old.settings or tried or old.file_id in skip:
                continue
            if source := self._inbox.source_of(old.place):
                number = next(self._ids)
                yield replace(
                    old, version_id=number, settings=settings, source=source.model_dump_json()
                )

    def _needed_again(self, changing: set[str]) -> list[Version]:
        """Find files whose records a partition lacks, or will lack once other files leave it."""
        lake, needed = self._context.lake, set()
        for (kind, month), wanted in months_wanted(self._active).items():
            stamp = lake.metadata(BY_KIND[kind], month)
            held = stamp.notes["files"] if stamp else {}
            needed |= {file for file, digest in wanted.items() if held.get(file) != digest}
            leaving = {f for f, digest in held.items() if f in changing or wanted.get(f) != digest}
            if stamp and leaving:
                # A row equal to a later one is not stored twice, so it has to come back with it.
                covered = stamp.notes["covered"]
                needed |= {f for f in wanted if leaving.intersection(covered.get(f, ()))}
        return [version for version in self._active if str(version.file_id) in needed]


def _last_arrival(version: Version) -> int:
    return version.arrivals[-1][1]


def _extends(offer: Offer, before: Version) -> bool:
    if not offer.sha256 or not 0 < before.size_bytes < offer.signature[0]:
        return False
    try:
        return sha256_of(offer.file, before.size_bytes) == before.sha256
    except OSError:
        return False
