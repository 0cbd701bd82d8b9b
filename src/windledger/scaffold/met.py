"""Draft a `met` source from the files of a mast or a lidar, whose column names give heights."""

from windledger.readers.table.reader import InputTable
from windledger.scaffold.survey import SampleFiles, SampleSurvey, SourceDraft, is_numeric
from windledger.scaffold.vocabulary import MastColumn, mast_column
from windledger.scaffold.yaml_draft import YamlKey, YamlValue
from windledger.schemas.config.sources import TimeColumns

WIND_SIGNALS = ("wind_speed", "wind_direction")
_USUAL_HEIGHT_M = 2.0  # the standard height of a weather station's thermometer


def mast_sensors(table: InputTable) -> dict[str, MastColumn]:
    """Return the columns of a mast's means and standard deviations. Wind must state its height."""
    found = {name: mast_column(name) for name in table.columns if is_numeric(table, name)}
    return {
        name: column
        for name, column in found.items()
        if column and column.statistic != "extreme"
        if column.signal not in WIND_SIGNALS or (column.height_m or 0) >= 1
    }


def draft_met(samples: SampleFiles, timestamp: TimeColumns, mast: str) -> SourceDraft:
    """Return a `met` source for tables that `mast_sensors` finds wind in."""
    columns = mast_sensors(samples.tables[0])
    means = {name: column for name, column in columns.items() if column.statistic == "mean"}
    stds = {column.sensor_key: name for name, column in columns.items() if name not in means}
    sensors = []
    for name, column in means.items():
        sensor: dict[str, YamlValue] = {"signal": column.signal}
        sensor["height_m"] = column.height_m or _USUAL_HEIGHT_M
        if column.signal in WIND_SIGNALS and column.sensor_key in stds:
            sensor["std"] = stds[column.sensor_key]
        if len(name) > 100:  # the longest name that a config allows
            sensor["column"] = name
        check = "" if column.height_m else "the column's name does not give the sensor's height."
        sensors.append(YamlKey(name[:100], sensor, check=check))
    survey = SampleSurvey(samples, timestamp, list(means))
    keys = [YamlKey("mast", mast), *survey.keys(), YamlKey("columns", {"timestamp": timestamp})]
    keys.append(YamlKey("sensors", keys=sensors))
    return SourceDraft("met", keys + survey.units({n: c.signal for n, c in means.items()}))
