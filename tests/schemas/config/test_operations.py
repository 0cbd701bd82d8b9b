import pytest
import yaml

from support import plant_config
from windledger.errors import UsageError
from windledger.schemas.config.loader import parse_config


def config(text):
    return parse_config(yaml.safe_dump({"plants": [plant_config()]}) + text)


@pytest.mark.parametrize("word", ["off", "false", "null"])
def test_a_schedule_can_be_turned_off(word):
    assert config(f"schedules: {{refit: {word}}}").schedules.refit is None


@pytest.mark.parametrize("cron", ["hourly", "61 * * * *", "* * * * * *", "0 0 31 2 *"])
def test_a_wrong_schedule_is_named(cron):
    with pytest.raises(UsageError, match=r"schedules\.monitor: .* is not a cron schedule"):
        config(f"schedules: {{monitor: '{cron}'}}")


@pytest.mark.parametrize("key", ["webhook", "webhook_env", "block"])
def test_a_url_pasted_into_the_config_is_refused_and_not_repeated(key):
    with pytest.raises(UsageError, match="notifications") as refusal:
        config(f"notifications: {{{key}: 'https://example.org/hush'}}")
    assert "hush" not in str(refusal.value)


def test_one_number_of_hours_leaves_the_weather_its_own():
    hours = config("notifications: {silent_after_hours: 2}").notifications.silent_after_hours
    assert (hours.scada, hours.met, hours.weather) == (2, 2, 24)


def test_a_dask_address_needs_its_port():
    with pytest.raises(UsageError, match=r"execution\.dask: give the scheduler's host and port"):
        config("execution: {dask: tcp://scheduler}")
