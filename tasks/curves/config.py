"""A plant's curve settings and the curve files that they name: checking, reading and digests."""

from functools import cache, partial

import xxhash

from windledger.arrays import FloatArray
from windledger.curves.operation.fits import CurveReader
from windledger.curves.operation.settings import candidates_of, check_pins, pinned_file
from windledger.curves.shape import AuditLimits
from windledger.curves.tabulated import table_from_points
from windledger.errors import UnreadableFile, UsageError
from windledger.schemas.config.plant import TurbineType
from windledger.schemas.fleet import Turbine
from windledger.tasks.context import Context
from windledger.warehouse.lake.fingerprints import digest_of


def check_curves(context: Context) -> None:
    """Raise UsageError for whatever in the plant's curve settings would stop a run."""
    check_pins(context.plant, context.turbines.values())
    read_curve = curve_reader(context)
    for turbine in (version for t in context.turbines.values() for version in t.versions):
        candidates_of(turbine, AuditLimits(turbine.spec.rated_power_kw))
        for path in _curve_files(turbine):
            read_curve(path, turbine.spec, None)


def settings_digests(context: Context) -> dict[str, str]:
    """Return a digest of each turbine's settings and of the content of its curve files."""
    specs = {id(t.spec): t.spec for t in context.turbines.values()}  # most turbines share one
    digests = {key: digest_of(spec) for key, spec in specs.items()}
    file_digest = cache(partial(_file_digest, context))
    return {
        name: digest_of(
            (t.type_name, t.mast, digests[id(t.spec)]),
            (t.aliases, t.commissioned, t.retired, t.changes),
            [file_digest(path) for version in t.versions for path in _curve_files(version)],
        )
        for name, t in context.turbines.items()
    }


def curve_reader(context: Context) -> CurveReader:
    """Return a reader of the plant's curve files, which parses each of them once."""
    points: dict[tuple[str, float, float], dict[float, tuple[FloatArray, FloatArray]]] = {}

    def read_curve(path: str, spec: TurbineType, site_density: float | None) -> FloatArray:
        from windledger.readers.power_curve import read_power_curve

        if (key := (path, spec.rated_power_kw, spec.reference_density_kgm3)) not in points:
            _file_digest(context, path)  # explains a missing file
            try:
                points[key] = read_power_curve(context.project.resolve(path), spec)
            except UnreadableFile as error:
                raise UsageError(f"Cannot read the power curve {path}: {error}") from error
        return table_from_points(points[key], spec, site_density or spec.reference_density_kgm3)

    return read_curve


def _curve_files(turbine: Turbine) -> list[str]:
    return [path for path in (turbine.spec.power_curve, pinned_file(turbine)) if path]


def _file_digest(context: Context, path: str) -> str:
    try:
        return xxhash.xxh3_128_hexdigest(context.project.resolve(path).read_bytes())
    except OSError as error:
        hint = "Paths are relative to the config file."
        raise UsageError(f"Cannot read the power curve {path}: {error.strerror}. {hint}") from error
