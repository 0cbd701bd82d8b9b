"""`windledger report`."""

from windledger.cli.common import DEFAULT_CONFIG, ConfigOption, say


def report(config: ConfigOption = DEFAULT_CONFIG) -> None:
    """Draw the report again from the published tables."""
    from windledger.tasks.project import Project
    from windledger.tasks.report import write_report

    project = Project.load(config, tolerant=True)
    write_report(project, force=True)
    say(f"Report: {project.report}")
