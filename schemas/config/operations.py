"""Settings for execution, schedules, retention and notifications."""

import re
from datetime import UTC, datetime
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, field_validator, model_validator

from windledger.schemas.config.base import Section, TimeZone
from windledger.schemas.config.connections import VariableName

_CRON_HINT = "Give minute, hour, day, month and weekday, as in '*/10 * * * *', or 'off'"


def _cron_or_off(text: str | None) -> str | None:
    if text is None or text.casefold() in ("off", "false", "no"):
        return None
    from cronsim import CronSim, CronSimError

    if len(text.split()) != 5:
        raise ValueError(f"'{text}' is not a cron schedule. {_CRON_HINT}.")
    try:
        CronSim(text, datetime.now(UTC))
    except CronSimError as error:
        raise ValueError(f"'{text}' is not a cron schedule ({error}). {_CRON_HINT}.") from None
    return text


Cron = Annotated[str | None, AfterValidator(_cron_or_off)]
Hours = Annotated[float, Field(gt=0, le=24 * 366)]
WebhookFormat = Literal["json", "slack", "teams", "discord", "google_chat"]


class Execution(Section):
    """Where the heavy work runs."""

    workers: int = Field(2, ge=1, le=256)
    """Jobs that run at once on this machine. Memory grows with it."""
    dask: str | None = None
    """Address of a Dask scheduler, such as `tcp://10.0.0.5:8786`, to run the jobs there. Its
    workers need this version of windledger, and the project folder at the same path."""
    timeout_minutes: float = Field(60, gt=0, le=60 * 24 * 366)
    """The longest that one plant's run, publishing, or a wait for a lock may take. A plant that
    takes longer is stopped and fails, and its next run goes on from what was stored."""

    @field_validator("dask")
    @classmethod
    def _is_address(cls, address: str | None) -> str | None:
        if address is not None and not re.fullmatch(r"(\w+://)?[^\s/@]+:\d{1,5}", address):
            raise ValueError("give the scheduler's host and port, as in tcp://10.0.0.5:8786")
        return address


class Schedules(Section):
    """When the deployments run. Each is a quoted cron line, or `off` to run only on demand."""

    monitor: Cron = "*/10 * * * *"
    """Ingest new files, and bring the energy account and the alerts up to date."""
    forecast: Cron = "5 * * * *"
    """Fetch each new weather cycle, and issue the forecasts that are due. Hourly follows both
    closely, and costs little when there is neither."""
    refit: Cron = "35 2 * * *"
    """Refit the power curves and retrain the forecasters that are due."""
    timezone: TimeZone = "UTC"
    """The zone of these schedules."""


class Retention(Section):
    """What is cleared away, so that a service can run for years."""

    prefect_days: int | None = Field(30, ge=1, le=36600)
    """How long the Prefect server of `windledger serve` keeps a run, with its tasks, logs and
    artifacts. `null` keeps them all. No other server is pruned."""
    ingested_files: Literal["keep", "archive", "remove"] = "keep"
    """What becomes of a source's file once the lake holds its records and a verified copy."""
    after_hours: float = Field(72, ge=0, le=24 * 3660)
    """How long after it was last ingested a file is archived or removed. It must be longer than
    any pause of a program that appends to its files."""
    archive: str = Field("archive", min_length=1)
    """The folder for archived files. No source may match it."""


class SilentAfter(Section):
    """Hours without a newer record before a feed counts as silent. `null` never does."""

    scada: Hours | None = 36
    """For the turbines' records. The default suits daily exports; use 1 or 2 for a live feed."""
    met: Hours | None = 36
    """For each mast."""
    meter: Hours | None = 1800
    """For each meter. The default of 75 days suits monthly readings."""
    weather: Hours | None = 24
    """For each source of weather forecasts, counted from the arrival of its newest run."""

    @model_validator(mode="before")
    @classmethod
    def _from_one_number(cls, given: object) -> object:
        return {"scada": given, "met": given} if isinstance(given, str | int | float) else given


class Notifications(Section):
    """Where alerts, quarantines, silent feeds and failed runs are sent, besides Prefect events."""

    webhook_env: VariableName | None = None
    """Name of the environment variable that holds a URL: a webhook's, or one of Apprise's, such as
    `mailtos://...` or `ntfy://...`."""
    webhook_format: WebhookFormat | None = None
    """The form in which a webhook gets its messages. By default it is told from the URL, and is
    `json` for an unknown service."""
    heartbeat_env: VariableName | None = None
    """Name of the environment variable that holds the URL of a dead-man's switch. It is fetched
    after each run that had no trouble."""
    block: str | None = None
    """A Prefect notification or webhook block, as `type/name`, such as `slack-webhook/ops`."""
    silent_after_hours: SilentAfter = Field(default_factory=SilentAfter)
    """When a feed counts as silent. One number sets both `scada` and `met`."""
    max_age_days: int = Field(7, ge=1, le=3660)
    """An alert older than this when first seen is history, and is not sent. A message that cannot
    be delivered is tried for this long."""

    @field_validator("block")
    @classmethod
    def _is_block_slug(cls, slug: str | None) -> str | None:
        if slug is not None and not re.fullmatch(r"[a-z0-9-]+/[a-z0-9-]+", slug):
            raise ValueError("give the block's type and name, as in slack-webhook/ops")
        return slug
