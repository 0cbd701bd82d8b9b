"""The split of the performance loss and the energy in gaps, against seeded and hidden truths.

Both use La Haute Borne's 2015, with 2014 as the reference and default settings.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from benchmarks.faults import TURBINES, ZONE, SeededFault, context_of
from windledger import demo
from windledger.flows.order import steps_for
from windledger.flows.run import Runner, run_plant
from windledger.schemas.tables.base import Table
from windledger.schemas.tables.losses import GAPS_DAILY, PERFORMANCE_DAILY

SILENT = {"one turbine": 1, "all but one": 3, "the whole plant": 4}
STRETCH_DAYS = 3
EXPORT = "inbox/scada/la_haute_borne.parquet"


def read_records() -> pd.DataFrame:
    """Return the export, with each record's local day."""
    with tempfile.TemporaryDirectory() as scratch:
        demo.write_project(Path(scratch))
        records = pd.read_parquet(Path(scratch) / EXPORT)
    times = pd.to_datetime(records["Date_time"], utc=True)
    day = times.dt.tz_convert(ZONE).dt.tz_localize(None).dt.normalize()
    return records.assign(Date_time=times, day=day, turbine_id=records["Wind_turbine_name"])


def table_of(table: Table, records: pd.DataFrame) -> pd.DataFrame:
    """Run the pipeline over some records as far as a table, and return it by turbine and day."""
    with tempfile.TemporaryDirectory() as scratch:
        path = demo.write_project(folder := Path(scratch))
        config = yaml.safe_load(path.read_text())
        config["plants"][0]["settle_seconds"] = 0
        path.write_text(yaml.safe_dump(config))
        records.drop(columns=["day", "turbine_id"]).to_parquet(folder / EXPORT, index=False)
        context = context_of(folder)
        if problems := run_plant(context, Runner(), steps_for(table)).problems:
            raise RuntimeError(" ".join(problems))
        rows = context.lake.read(table).to_pandas()
    rows = rows.assign(turbine_id=rows["turbine_id"].astype(str), day=pd.to_datetime(rows["day"]))
    return rows.set_index(["turbine_id", "day"])


def hidden_stretches(records: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Hide stretches of days in each way of `SILENT` in turn, and score the estimates."""
    random, hidden = np.random.default_rng(seed), []
    starts = pd.date_range("2015-01-02", "2015-12-24", freq=f"{STRETCH_DAYS + 1}D")
    for index, start in enumerate(starts + pd.Timedelta(days=seed % 4)):
        case = list(SILENT)[(index + seed) % len(SILENT)]
        for turbine in random.choice(TURBINES, SILENT[case], replace=False):
            hidden += [(turbine, day, case) for day in pd.date_range(start, periods=STRETCH_DAYS)]
    keys = ["turbine_id", "day"]
    cases = pd.DataFrame(hidden, columns=[*keys, "case"]).set_index(keys)["case"]
    sent = records[~pd.MultiIndex.from_frame(records[keys]).isin(cases.index)]
    found = table_of(GAPS_DAILY, sent).groupby(keys)["gap_energy_kwh"].sum()

    # What a turbine made is what it could have made only on a whole day without a stop.
    stood = ((records["P_avg"] <= 0) & (records["Ws_avg"] > 5)) | records["P_avg"].isna()
    made = records.assign(stood=stood).groupby(keys).agg({"P_avg": "sum", "stood": "any"})
    true = made["P_avg"][~made["stood"]] / 6
    days = pd.concat({"case": cases, "true": true, "windledger": found}, axis=1, join="inner")
    others = sent.groupby(["day", "Date_time"])["P_avg"].mean().groupby("day").sum() / 6
    days["mean of the others"] = others.reindex(days.index.get_level_values("day")).to_numpy()
    rows = {}
    for case, own in days.groupby("case"):
        for method in ("windledger", "mean of the others"):
            if len(error := (own[method] - own["true"]).dropna()):
                total = own["true"][error.index].sum()
                rows[case, method] = {
                    "turbine-days": len(error),
                    "bias %": 100 * error.sum() / total,
                    "daily error %": 100 * error.abs().sum() / total,
                }
    return pd.DataFrame(rows).T


def seeded_split(records: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Return the share of seeded losses by which each cause grows, in %."""
    records = records.drop_duplicates(["turbine_id", "Date_time"])
    in_2015, day = records["day"].dt.year == 2015, records["day"].dt.day_of_year
    # Each turbine in turn loses 5 % for 60 days, with a month between.
    turn = np.array(TURBINES)[(day // 92 + seed) % len(TURBINES)]
    faulty = in_2015 & (records["turbine_id"] == turn) & (day % 92 >= 30) & (day % 92 < 90)
    loss = records["P_avg"] - SeededFault(0.95).seed(records, records["Date_time"].min())["P_avg"]
    summer = np.sin(np.pi * day / 365) ** 2
    before, rows = table_of(PERFORMANCE_DAILY, records), {}
    for name, lost_kw in {
        "5 % on one turbine for 60 days": loss * faulty,
        "up to 3 % on all, in the summer of 2015 alone": 0.6 * loss * summer * in_2015,
    }.items():
        after = table_of(PERFORMANCE_DAILY, records.assign(P_avg=records["P_avg"] - lost_kw))
        grown = after.fillna(0).sub(before.fillna(0), fill_value=0).sum()
        rows[name] = 100 * grown / (lost_kw.sum() / 6)
    return pd.DataFrame(rows).T.rename(columns=lambda name: name.replace("_kwh", " %"))


def main() -> None:
    """Print both tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    seed, records = parser.parse_args().seed, read_records()
    for table in (hidden_stretches(records, seed), seeded_split(records, seed)):
        print(table.round(1).to_string(), end="\n\n")


if __name__ == "__main__":
    main()
