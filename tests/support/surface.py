"""What programs and dashboards may depend on, listed as one line for each thing.

`python tests/support/surface.py > tests/fixtures/surface-<version>.txt` pins a release.
"""

import importlib
import inspect
import typing

import typer.main
from pydantic import BaseModel

from windledger import curves, forecast
from windledger.cli import app
from windledger.report.notices import Topic
from windledger.schemas.config.project import Config
from windledger.schemas.names import FORECASTERS
from windledger.schemas.tables.catalog import PUBLISHED

ENTRY_POINTS = {
    "windledger.flows.pipeline": ("run", "monitor", "forecast", "refit", "backfill"),
    "windledger.flows.deployments": ("read_project",),
}


def commands(command=None, path="windledger"):
    command = command or typer.main.get_command(app)
    yield f"command {path}"
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    yield from (f"argument {path} {place} {each.name}" for place, each in enumerate(arguments))
    for option in (each for each in command.params if each not in arguments):
        for flag in (*option.opts, *option.secondary_opts):
            yield f"flag {path} {flag}"
    for name, child in getattr(command, "commands", {}).items():
        yield from commands(child, f"{path} {name}")


def config_keys(annotation=Config, path=""):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = annotation.model_fields
        if "kind" in fields:
            path += f"[{typing.get_args(fields['kind'].annotation)[0]}]"
        for name, field in fields.items():
            key = f"{path}.{field.alias or name}".lstrip(".")
            yield f"config {key}"
            yield from config_keys(field.annotation, key)
    elif typing.get_origin(annotation) is typing.Literal:
        yield from (f"config {path}={value}" for value in typing.get_args(annotation))
    else:
        for inner in typing.get_args(annotation):
            yield from config_keys(inner, path)


def tables():
    for table in PUBLISHED:
        yield f"table {table.name} key {','.join(table.key)}"
        yield from (f"column {table.name}.{c.name} {c.kind.sql}" for c in table.all_columns)


def parameters(label, function):
    yield label
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        yield f"{label}({each.name})"
        if each.kind is each.POSITIONAL_OR_KEYWORD:
            yield f"{label}({each.name} at {place})"


def entry_points():
    for module, names in ENTRY_POINTS.items():
        for name in names:
            target = getattr(importlib.import_module(module), name)
            yield from parameters(f"entrypoint {module}.{name}", getattr(target, "fn", target))
            if hasattr(target, "fn"):
                yield f"flow {target.name}"


def models():
    for package, names in ((curves, curves.MODELS), (forecast, FORECASTERS)):
        for name in package.__all__:
            label, member = f"python {package.__name__}.{name}", getattr(package, name)
            yield from parameters(label, member) if inspect.isfunction(member) else [label]
        for name in names:
            kind = type(package.make(name))
            path = f"{kind.__module__}.{kind.__name__}"
            yield from parameters(f"model {name} {path}", kind)
            for method in ("fit", "predict", "predict_mean", "screen", "power_at", "to_bytes"):
                if hasattr(kind, method):
                    yield from parameters(f"model {name}.{method}", getattr(kind, method))


def surface():
    events = (f"event windledger.{topic}" for topic in typing.get_args(Topic))
    return {*commands(), *config_keys(), *tables(), *events, *entry_points(), *models()}


if __name__ == "__main__":
    print("\n".join(sorted(surface())))
