"""Tell the channels once that the pipeline itself is in trouble, and once that it is over.

This must work when little else does. So it needs neither the lake nor the config: its state, with
the last good channel, is one small file, which moves to another disk while the project's is full.
"""

import os
import tempfile
import uuid
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime, timedelta
from pathlib import Path

from pydantic import BaseModel, Field

from windledger import clock
from windledger.report.notices import Notice, failure_notice, recovery_notice
from windledger.schemas.config.operations import Notifications
from windledger.tasks.notify.channels import Channel, configured_channels, deliver_all
from windledger.tasks.project import ProjectFolder
from windledger.warehouse.files import LockTimeout, locked, write_text
from windledger.warehouse.lake.fingerprints import digest_of

Check = tuple[str, str]
"""A plant's id, or "" for the project, and the name of something that a run does for it."""
Channels = Callable[[Notifications], Mapping[str, Channel]]
"""Returns the channels that need a Prefect server."""

_LOCK_SECONDS = 120  # a judgement: longer than the deliveries of the run that holds it


class Trouble(BaseModel, defer_build=True):
    """Something that keeps runs from doing their work."""

    key: str
    """Names it. While trouble of this name is open, no other notice of it is sent."""
    plants: list[str] = []
    summary: str
    problems: list[str]
    stage: str
    checks: set[Check]
    """It is over when runs have passed all of these. A stage that leaves one out cannot end it."""
    since: datetime = Field(default_factory=clock.now)

    @property
    def headline(self) -> str:
        """Its summary, after the plants that it is about."""
        return f"{', '.join(self.plants)}: {self.summary}" if self.plants else self.summary


class _Pending(BaseModel, defer_build=True):
    notice: Notice
    channel: str
    queued_at: datetime


class _State(BaseModel, defer_build=True):
    series: str = ""
    """Random, so that the notices of two projects never share an id."""
    version: int = 0
    notifications: Notifications = Field(default_factory=Notifications)
    open: dict[str, Trouble] = {}
    pending: list[_Pending] = []


def has_state(folder: ProjectFolder) -> bool:
    """Tell whether this config has ever been run."""
    return any(path.exists() for path in _usable(_places(folder), create=False))


def open_troubles(folder: ProjectFolder) -> list[Trouble]:
    """Return the trouble that has been reported and is not over."""
    return list(_read(_places(folder)).open.values())


def report_trouble(
    folder: ProjectFolder,
    found: Iterable[Trouble],
    passed: Collection[Check] = (),
    *,
    settings: Notifications | None = None,
    plant_ids: Collection[str] | None = None,
    channels: Channels | None = None,
    deliver: bool = True,
) -> list[str]:
    """Send notices of new trouble and of trouble that has ended, and return notes on them.

    Without `settings` the last ones are used. Trouble of plants outside `plant_ids` is over.
    """
    places = _places(folder)
    with _exclusive(places):
        state = _read(places)
        stored = state.model_dump()

        def save() -> None:
            nonlocal stored
            if state.model_dump() != stored:
                state.version += 1
                _write(places, state)
                stored = state.model_dump()

        state.series = state.series or uuid.uuid4().hex
        state.notifications = settings = settings or state.notifications
        reachable = configured_channels(settings, channels(settings) if channels else {})
        now, oldest = clock.now(), clock.now() - timedelta(days=settings.max_age_days)
        state.pending = [
            each for each in state.pending if each.channel in reachable and each.queued_at >= oldest
        ] + [
            _Pending(notice=notice, channel=name, queued_at=now)
            for notice in _changes(state, folder.folder.name, found, passed, plant_ids)
            for name in reachable
        ]
        save()

        def mark_sent(notice: Notice, name: str) -> None:
            state.pending = [p for p in state.pending if (p.notice, p.channel) != (notice, name)]
            save()

        notes = []
        for name, channel in reachable.items() if deliver else ():
            waiting = [each.notice for each in state.pending if each.channel == name]
            notes += deliver_all(waiting, name, channel, mark_sent)
    return notes


def _changes(
    state: _State,
    project: str,
    found: Iterable[Trouble],
    passed: Collection[Check],
    plant_ids: Collection[str] | None,
) -> Iterator[Notice]:
    """Bring the open troubles up to date, and yield a notice for each that began or ended."""

    def notice(word: Callable[..., Notice], trouble: Trouble, *more: object) -> Notice:
        # Where nothing at all can be stored, a repeat at least has the same id.
        identity = (state.series, str(state.version), trouble.key)
        facts = trouble.model_dump(mode="json", exclude={"key", "checks"})
        return word(project, identity, facts, *more)

    current, ended = {trouble.key: trouble for trouble in found}, []
    for key, trouble in list(state.open.items()):
        if plant_ids is not None:
            trouble.checks = {check for check in trouble.checks if check[0] in ("", *plant_ids)}
        trouble.checks -= set(passed)
        if again := current.pop(key, None):
            trouble.checks |= again.checks
        elif not trouble.checks:
            ended.append(state.open.pop(key))
    state.open |= current
    for trouble in ended:
        still = [t.headline for t in state.open.values() if set(t.plants) & set(trouble.plants)]
        yield notice(recovery_notice, trouble, still)
    for trouble in current.values():
        yield notice(failure_notice, trouble)


def _places(folder: ProjectFolder) -> list[Path]:
    """Return where the state may be: in the project, or else in memory or a temporary folder."""
    spare = [Path("/dev/shm")]
    with suppress(OSError):
        spare.append(Path(tempfile.gettempdir()))
    name = f"windledger-{digest_of(str(folder.config_path))[:16]}"
    return [
        folder.service_state / f"{folder.config_path.name}.json",
        *(base / name / "trouble.json" for base in spare if base.is_dir()),
    ]


def _usable(places: list[Path], *, create: bool) -> Iterator[Path]:
    """Yield the places that can be trusted. Anyone could have made a folder in /tmp."""
    for path in places:
        is_spare = path != places[0]
        with suppress(OSError):
            if create:
                path.parent.mkdir(0o700 if is_spare else 0o777, exist_ok=True)
            if not is_spare or os.name != "posix" or path.parent.lstat().st_uid == os.getuid():
                yield path


@contextmanager
def _exclusive(places: list[Path]) -> Iterator[None]:
    """Hold the first lock that can be had. A notice sent twice is better than none."""
    with ExitStack() as held:
        for path in _usable(places, create=True):
            with suppress(OSError):
                with suppress(LockTimeout):
                    held.enter_context(locked(path.with_suffix(".lock"), seconds=_LOCK_SECONDS))
                break
        yield


def _read(places: list[Path]) -> _State:
    states = [_State()]
    for path in _usable(places, create=False):
        with suppress(OSError, ValueError):
            states.append(_State.model_validate_json(path.read_bytes()))
    return max(states, key=lambda state: state.version)


def _write(places: list[Path], state: _State) -> None:
    for path in _usable(places, create=True):
        with suppress(OSError):
            write_text(path, state.model_dump_json())
            for spare in set(_usable(places, create=False)) - {path, places[0]}:
                spare.unlink(missing_ok=True)
                spare.parent.rmdir()
            return
