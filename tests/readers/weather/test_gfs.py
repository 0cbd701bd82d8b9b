from windledger.readers.weather.gfs import byte_spans
from windledger.readers.weather.schedule import forecast_hours
from windledger.schemas.config.weather import Download


def test_steps_are_three_hourly_past_120_hours():
    hours = forecast_hours(Download(service="gfs", step_hours=1, horizon_hours=125))
    assert hours == [*range(121), 123, 126]


def test_neighbouring_fields_are_one_range_and_the_last_is_open():
    names = [("1", 0, "A"), ("2", 10, "B"), ("3", 25, "C"), ("4.1", 40, "U"), ("4.2", 40, "V")]
    index = "".join(f"{n}:{at}:d=2024030100:{name}:x:anl:\n" for n, at, name in names)
    assert byte_spans(index, ["A:x", "B:x", "U:x", "V:x"], "key") == [(0, 24), (40, None)]
