"""Publish every plant's finished tables."""

from windledger.tasks.project import Project
from windledger.warehouse.publish.publisher import publish


def publish_tables(project: Project) -> bool:
    """Publish if anything changed, and tell whether it had."""
    plant_ids = [plant.id for plant in project.config.plants]
    return publish(project.database, project.published, plant_ids)
