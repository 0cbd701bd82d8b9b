"""Publish every plant's finished tables."""

from windledger.tasks.project import Project
from windledger.warehouse.publish.publisher import publish, published_snapshots


def copy_to_postgres(project: Project) -> bool:
    """Bring the copy in PostgreSQL up to date, and tell whether it had to change."""
    from windledger.warehouse.publish.postgres import publish_to_postgres

    assert project.config.publish.postgres
    return publish_to_postgres(project.database, project.published, project.config.publish.postgres)


def publish_tables(project: Project) -> bool:
    """Publish if anything changed, and tell whether it had."""
    plant_ids = project.plant_ids
    if any(fault.plant_id is None for fault in project.faults):
        # A plant whose id cannot be read may be any of these, and must keep its tables.
        plant_ids = list(dict.fromkeys([*published_snapshots(project.published), *plant_ids]))
    return publish(project.database, project.published, plant_ids)
