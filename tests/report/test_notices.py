from datetime import UTC, date, datetime, timedelta

from windledger.report.notices import alert_notices, quarantine_notice, silence_notices
from windledger.schemas.config.operations import SilentAfter


def test_ids_are_those_of_release_0_1_0_so_an_upgrade_sends_nothing_twice():
    day, newest = date(2021, 6, 1), datetime(2021, 6, 1, tzinfo=UTC)
    alert = dict.fromkeys(("turbine_id", "cleared_on", "message"))
    alert |= {"alert_id": "a1", "kind": "icing", "raised_on": day}
    ((raised, _),) = alert_notices("côte", [alert], day, day, timedelta(days=7))
    feeds = [("met", "M1", newest)]
    _, waits = silence_notices("côte", feeds, SilentAfter(), {}, newest)
    (silent,), _ = silence_notices("côte", feeds, SilentAfter(), waits, newest + timedelta(days=2))

    assert raised.id == "ef6dccbf-59b3-55c4-8ba2-40d2d5a0523f"
    assert silent.id == "3ce04cae-b131-5e18-a675-0af1bc39459a"
    assert (
        quarantine_notice("côte", "a.csv", "f00", "").id == "7b1adee3-7b43-5c28-a3b0-fa7a11f75eff"
    )
