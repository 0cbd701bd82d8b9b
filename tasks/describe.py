"""Store the plant and its turbines as configured, and freeze the plant's tables for publishing."""

from datetime import date

from windledger import clock
from windledger.schemas.tables import forecast
from windledger.schemas.tables.alerts import FORECAST_ALERTS
from windledger.schemas.tables.catalog import STORED
from windledger.schemas.tables.curves import CURRENT
from windledger.schemas.tables.ingest import DISMISSALS, GONE_FILES, PLANTS, RUN_STATE, TURBINES
from windledger.schemas.tables.measurements import EVENTS, MET, METER, SCADA, WEATHER
from windledger.schemas.tables.operations import FEEDS
from windledger.tasks.context import Context
from windledger.tasks.coverage_notes import unreported_note, unused_notes
from windledger.tasks.feeds import update_feeds
from windledger.tasks.ingest.quarantine import update_gone_files
from windledger.tasks.periods import reference_periods
from windledger.tasks.step import SNAPSHOT, Job, Outcome, Step
from windledger.warehouse.lake.fingerprints import fingerprint
from windledger.warehouse.publish.snapshots import Snapshots

Rows = list[dict[str, object]]


def plan(context: Context) -> list[Job]:
    """List one job if the description changed."""
    wanted = fingerprint(_plant(context), _turbines(context), list(unused_notes(context)))
    fresh = all(context.lake.is_fresh(table, wanted) for table in (PLANTS, RUN_STATE, TURBINES))
    return [] if fresh else [Job("turbines", wanted)]


def build(context: Context, job: Job) -> Outcome:
    """Write the tables, and say which records they leave out."""
    context.lake.write(RUN_STATE, {"as_of": [context.as_of]}, job.fingerprint)
    for table, rows in ((PLANTS, _plant(context)), (TURBINES, _turbines(context))):
        columns = {name: [row[name] for row in rows] for name in rows[0]}
        context.lake.write(table, columns, job.fingerprint)
    return Outcome(tuple(unused_notes(context)))


def finish(context: Context) -> Outcome:
    """Hand the finished tables to the publisher, and point out turbines that have no records."""
    update_feeds(context)
    update_gone_files(context)
    Snapshots(context.project.published, context.plant_id).take(context.lake)
    note = unreported_note(context, context.scada_spans())
    return Outcome((note,) if note else ())


def _last_day(context: Context) -> date:
    return days[1] if (days := context.days()) else clock.now().date()


def _plant(context: Context) -> Rows:
    spans, day = context.scada_spans().values(), _last_day(context)
    serving = [turbine for turbine in context.turbines_on(day).values() if turbine.serves_on(day)]
    return [
        {
            "timezone": context.plant.timezone,
            "latitude_deg": context.plant.latitude,
            "longitude_deg": context.plant.longitude,
            "turbine_count": len(serving),
            "capacity_kw": sum(t.spec.rated_power_kw for t in serving),
            "first_ts": min((first for first, _ in spans), default=None),
            "last_ts": max((last for _, last in spans), default=None),
            "as_of": context.as_of,
        }
    ]


def _turbines(context: Context) -> Rows:
    spans, periods = context.scada_spans(), reference_periods(context)
    return [
        {
            "turbine_id": name,
            "turbine_type": turbine.type_name,
            "rated_power_kw": turbine.spec.rated_power_kw,
            "hub_height_m": turbine.spec.hub_height_m,
            "rotor_diameter_m": turbine.spec.rotor_diameter_m,
            "regulation": turbine.spec.regulation,
            "latitude_deg": turbine.latitude,
            "longitude_deg": turbine.longitude,
            "elevation_m": turbine.elevation_m,
            "first_ts": spans[name][0] if name in spans else None,
            "last_ts": spans[name][1] if name in spans else None,
            "reference_start": periods[name][-1].start if name in periods else None,
            "reference_end": periods[name][-1].end if name in periods else None,
            "commissioned": turbine.commissioned,
            "retired": turbine.retired,
        }
        for name, turbine in context.turbines_on(_last_day(context)).items()
    ]


# The dismissals are this step's table, though `windledger dismiss` is what adds to them.
_WRITTEN = (PLANTS, RUN_STATE, TURBINES, FEEDS, GONE_FILES, DISMISSALS)
# The account and its alerts must agree with each other. A refit or a forecast that failed or is not
# due holds none of them back.
_AS_THEY_STAND = (*CURRENT, *forecast.STORED, FORECAST_ALERTS)

STEP = Step(
    "describe-plant",
    plan,
    build,
    finish,
    reads=(SCADA, *(table for table in STORED if table not in (*_WRITTEN, *_AS_THEY_STAND))),
    consults=(MET, METER, EVENTS, WEATHER, *_AS_THEY_STAND),
    writes=(*_WRITTEN, SNAPSHOT),
)
