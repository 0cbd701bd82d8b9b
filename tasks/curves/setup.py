"""From a turbine's config to what fitting needs: candidates, limits and stated curves."""

import xxhash

from windledger.arrays import FloatArray
from windledger.curves.records import CurveRecords
from windledger.curves.selection import Candidate, candidate_for
from windledger.curves.shape import Limits
from windledger.curves.tabulated import table_from_points
from windledger.errors import UnreadableFile, UsageError
from windledger.schemas.config.base import suggest
from windledger.schemas.config.curves import MANUFACTURER, CurveCandidate
from windledger.schemas.config.plant import TurbineType
from windledger.schemas.fleet import Turbine
from windledger.tasks.context import Context

StatedCurves = dict[float, tuple[FloatArray, FloatArray]]


def limits_of(spec: TurbineType, records: CurveRecords) -> Limits:
    """Return what the audit allows a curve of these records."""
    return Limits(
        spec.rated_power_kw,
        spec.cut_in_ms,
        spec.cut_out_ms,
        spec.regulation,
        spec.curve.storm_control_ms,
        spec.curve.audit_tolerance_pct,
    ).given(records.power)


def candidates_of(turbine: Turbine, limits: Limits) -> list[Candidate]:
    """Return the models that the config asks for."""
    settings = turbine.spec.curve
    wanted = settings.candidates or [
        CurveCandidate.model_construct(model=settings.model, options=settings.options)
    ]
    found = [candidate_for(each.model, each.options, limits, screened=True) for each in wanted]
    for candidate in found:
        try:
            candidate.build()
        except ValueError as error:
            raise UsageError(f"turbine_types.{turbine.type_name}.curve: {error}") from error
    return found


def check_pins(context: Context) -> None:
    """Refuse a pin that names no turbine of its type, or a manufacturer's curve that is absent."""
    for type_name, spec in context.plant.turbine_types.items():
        names = [name for name, each in context.turbines.items() if each.type_name == type_name]
        for name, pin in spec.curve.pins.items():
            key = f"turbine_types.{type_name}.curve.pins"
            if name not in names:
                raise UsageError(f"{key}: no turbine '{name}' of this type. {suggest(name, names)}")
            if pin.reference == MANUFACTURER and spec.power_curve is None:
                raise UsageError(f"{key}.{name}: this type has no `power_curve` to pin.")


def check_curves(context: Context) -> None:
    """Raise UsageError for whatever in the plant's curve settings would stop a run."""
    check_pins(context)
    for turbine in context.turbines.values():
        candidates_of(turbine, Limits(turbine.spec.rated_power_kw))
    files = StatedFiles(context)
    for turbine in context.turbines.values():
        for path in curve_files(turbine):
            files.table(path, turbine.spec, None)


def pinned_file(turbine: Turbine) -> str | None:
    """Return the path of the curve that the turbine's reference is pinned to."""
    pin = turbine.spec.curve.pins.get(turbine.id)
    if pin is None:
        return None
    return turbine.spec.power_curve if pin.reference == MANUFACTURER else pin.reference


def curve_files(turbine: Turbine) -> list[str]:
    """Return the paths of the curve files that the config gives a turbine."""
    return [path for path in (turbine.spec.power_curve, pinned_file(turbine)) if path]


class StatedFiles:
    """The curve files of a plant, each read once."""

    def __init__(self, context: Context) -> None:
        self._project = context.project
        self._digests: dict[str, str] = {}
        self._curves: dict[tuple[str, float, float], StatedCurves] = {}

    def digest(self, path: str) -> str:
        """Return a digest of a file's content."""
        if path not in self._digests:
            try:
                self._digests[path] = xxhash.xxh3_128_hexdigest(
                    self._project.resolve(path).read_bytes()
                )
            except OSError as error:
                raise UsageError(
                    f"Cannot read the power curve {path}: {error.strerror}. "
                    "Paths are relative to the config file."
                ) from error
        return self._digests[path]

    def table(self, path: str, spec: TurbineType, site_density: float | None) -> FloatArray:
        """Return a file's curve for the site's air, at the type's reference density."""
        from windledger.readers.power_curve import read_power_curve

        key = (path, spec.rated_power_kw, spec.reference_density_kgm3)
        if key not in self._curves:
            self.digest(path)
            try:
                self._curves[key] = read_power_curve(self._project.resolve(path), spec)
            except UnreadableFile as error:
                raise UsageError(f"Cannot read the power curve {path}: {error}") from error
        density = site_density or spec.reference_density_kgm3
        return table_from_points(self._curves[key], spec, density)
