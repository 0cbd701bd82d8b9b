"""What Prefect's log says: the work that was done, in place of "Beginning" and "Finished"."""

import logging
from collections.abc import Sequence

from prefect import get_run_logger

from windledger.tasks.notify.channels import UNDELIVERED
from windledger.text import terminal_safe

_MOST_LINES = 50  # of notes or problems in one log, so that a large backfill stays readable
_NOISE = ("Beginning flow run", "Beginning subflow run", "Finished in state Completed")

_DONE = {
    "download-weather": "Downloaded the weather of",
    "fetch": "Looked for new data in",
    "ingest": "Read",
    "merge": "Merged the new records into",
    "review-credibility": "Compared the new records with the plant's past in",
    "masts-and-events": "Checked the masts and logged events of",
    "read-overrides": "Read the overrides in",
    "select-reference-records": "Selected the healthy reference records of",
    "fit-reference-curves": "Fitted the reference power curves of",
    "account-energy": "Classified the records and accounted for the energy of",
    "relate-turbines": "Related the turbines to each other and to the weather,",
    "find-direction-offsets": "Looked for offsets of the wind direction in",
    "split-performance": "Split the performance loss by cause for",
    "refit-curves": "Refitted the power curves of",
    "fit-baselines": "Learned the normal performance of",
    "compute-residuals": "Compared performance with its baseline for",
    "detect-alerts": "Looked for alerts and updated their",
    "list-stops": "Listed the",
    "average-reanalysis": "Averaged the long reanalysis by",
    "index-windiness": "Worked out the windiness of the",
    "compare-meter": "Compared the meter with the turbines in",
    "compare-budget": "Compared the energy with the budget of",
    "estimate-yield": "Estimated the long-term",
    "estimate-uplift": "Estimated the uplift of",
    "aggregate-forecast-inputs": "Prepared the forecasters' inputs for",
    "train-forecasters": "Trained the forecasters of",
    "issue-forecasts": "Issued the forecasts of",
    "score-forecasts": "Scored the forecasts of",
    "describe-plant": "Described the plant and its",
}


def log_jobs(step_name: str, labels: Sequence[str], seconds: float) -> None:
    """Say what a task did."""
    done = _DONE.get(step_name, f"Ran {step_name} for")
    which = ", ".join(labels) if len(labels) <= 4 else f"{labels[0]} and {len(labels) - 1} more"
    log([f"{done} {which} in {seconds:.1f} s."])


def log(notes: Sequence[str], problems: Sequence[str] = (), prefix: str = "") -> None:
    """Log notes as information, failed deliveries as warnings, and problems as errors."""
    logger = get_run_logger()
    for write, lines in (
        (logger.info, [note for note in notes if not note.startswith(UNDELIVERED)]),
        (logger.warning, [note for note in notes if note.startswith(UNDELIVERED)]),
        (logger.error, problems),
    ):
        for line in lines[:_MOST_LINES]:
            write("%s%s", prefix, terminal_safe(line))
        if len(lines) > _MOST_LINES:
            write("%sand %d more", prefix, len(lines) - _MOST_LINES)


def _says_something(record: logging.LogRecord) -> bool:
    """Drop what the UI's states show anyway. The flows of a program that calls ours keep theirs."""
    is_ours = "windledger-" in f"{getattr(record, 'flow_name', '')} {record.msg}"
    return not (is_ours and str(record.msg).startswith(_NOISE))


for _name in ("prefect.flow_runs", "prefect.task_runs"):
    logging.getLogger(_name).addFilter(_says_something)
