"""Show each plant's summaries as Prefect artifacts, whenever they have changed."""

import re

from prefect import get_client
from prefect.artifacts import create_markdown_artifact
from prefect.client.schemas.filters import ArtifactCollectionFilter, ArtifactCollectionFilterKey

from windledger.flows.run import Runner
from windledger.report.cards import escaped
from windledger.tasks.context import Context
from windledger.tasks.report import summary_cards
from windledger.warehouse.lake.fingerprints import digest_of


def slug(text: str) -> str:
    """Return text in the letters that Prefect allows in keys, distinct for distinct text."""
    plain = "-".join(re.findall("[a-z0-9]+", text.lower()))
    if plain and plain.replace("-", "_") == text:
        return plain
    return f"{plain[:60]}-{digest_of(text)[:6]}".lstrip("-")


def show_summaries(context: Context, runner: Runner) -> bool:
    """Add the artifacts that differ from the server's latest, so that a quiet run adds none."""
    runner.start_clock(context)
    drawn, added = runner.call(context, summary_cards), False
    cards = {f"{slug(context.plant_id)}-{card.topic}": card for card in drawn}
    if not cards:
        return False
    keys = ArtifactCollectionFilter(key=ArtifactCollectionFilterKey(any_=list(cards)))
    with get_client(sync_client=True) as client:
        latest = {
            each.key: str(each.data) for each in client.read_latest_artifacts(artifact_filter=keys)
        }
    for key, card in cards.items():
        # An unused link definition, which Markdown does not show.
        mark = f"[content]: #{card.digest}"
        if not latest.get(key, "").endswith(mark):
            description = f"{card.title}: {escaped(context.plant_id)}"
            create_markdown_artifact(f"{card.markdown()}\n\n{mark}", key, description)
            added = True
    return added
