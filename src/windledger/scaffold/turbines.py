"""Draft a plant's turbines: their ids from file names, and their types and ratings from power.

The thresholds are judgements. The draft asks the user to confirm whatever rests on them.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations, takewhile
from pathlib import Path, PurePosixPath

import numpy as np

from windledger.arrays import FloatArray
from windledger.errors import UsageError
from windledger.readers.formats.layout import TURBINE_LABEL, stated_fact
from windledger.readers.power_curve import read_power_curve
from windledger.scaffold.survey import SampleFiles, SampleSurvey, SourceDraft
from windledger.scaffold.yaml_draft import YamlKey
from windledger.schemas.config.plant import TurbineType

AssetRow = dict[str, str | float]
"""One row of an asset table."""

_PLACEHOLDER_KW = 2000
_LONG_SAMPLE = 3000  # records of a turbine, about three weeks, in which it has reached its rating
_SAME_TYPE = 0.88  # a peak below this share of a type's is another type's
_USUAL_ID = r"(?i)(?<![a-z])((?:wtg|wec|wt|aeg|t|turbine)[-_ ]?\d{1,3})(?!\d)"
_DATE = re.compile(r"(?<![A-Za-z\d])(?:19|20)\d\d(?:[-_]?\d\d){0,2}(?!\d)")
_ANY_DATE = r"[\d_-]+"


def turbines_of_files(samples: SampleFiles, survey: SampleSurvey) -> tuple[list[str], YamlKey]:
    """Return the turbine of each table that has no column for it, and the key that says so."""
    stated = stated_fact(samples.tables[0].preamble, TURBINE_LABEL)
    names = [PurePosixPath(name).name for name in samples.names]
    for pattern in _id_patterns(names, survey, stated):
        ids = [found[1] for name in names if (found := re.search(pattern, name))]
        if len(ids) == len(names):
            shown = ", ".join(list(dict.fromkeys(ids))[:4])
            check = f"each file is taken for the one turbine in its name, such as {shown}."
            return ids, YamlKey("turbine_pattern", pattern, check=check)
    check = (
        "no column names the turbine, so every file of this source is taken for this one. "
        "With one file a turbine, use `turbine_pattern` instead."
    )
    return [stated or "T01"] * len(names), YamlKey("turbine", stated or "T01", check=check)


def _id_patterns(names: list[str], survey: SampleSurvey, stated: str | None) -> Iterator[str]:
    """Yield regular expressions that may find a turbine in a file's name, the surest first."""
    if stated and (numbered := re.fullmatch(r"(\D+?)[\W_]*\d+", stated)):
        stem = r"[\W_]".join(map(re.escape, numbered[1].split()))
        yield rf"({stem}[\W_]?\d+)"
    if not any(re.search(r"\dT\d\d", name) for name in names):  # the T of an ISO timestamp
        yield _USUAL_ID
    # Files that follow one another are parts of one turbine's history, whatever their names.
    known = [span for span in survey.spans if span]
    if any(a[0] < b[1] and b[0] < a[1] for a, b in combinations(known[:200], 2)):
        yield from _first_difference(names)


def _first_difference(names: list[str]) -> Iterator[str]:
    """Yield a pattern for the first word, other than a date, in which the names differ."""
    pieces = [re.split(r"([^\w\0]+|_+)", _DATE.sub("\0", name)) for name in names]
    alike = takewhile(lambda words: len(set(words)) == 1, zip(*pieces, strict=False))
    before = [words[0] for words in alike]
    if len(before) % 2 or len(before) >= min(map(len, pieces)):
        return
    stem = ""
    is_numbered = all(own[len(before)].isdigit() for own in pieces)
    if is_numbered and before and not re.match(r"(?i)scada|data|export|\0", before[-2]):
        stem, before = "".join(before[-2:]), before[:-2]
    lead = _ANY_DATE.join(map(re.escape, "".join(before).split("\0")))
    yield rf"^{lead}({re.escape(stem)}[^\W_]+)"


def turbines_of(drafts: Sequence[SourceDraft], kind: str) -> list[str]:
    """Return the turbines that the sources of one kind show, T2 before T10."""
    ids = {name for draft in drafts if draft.kind == kind for name in draft.turbines}
    return sorted(ids, key=lambda name: (len(name), name))


def fleet_keys(
    drafts: Sequence[SourceDraft],
    asset_rows: Sequence[AssetRow],
    assets: str | None,
    curves: Mapping[str, Path],
) -> list[YamlKey]:
    """Return `turbine_types` and `turbines`. `curves` maps paths in the config to the samples."""
    power: dict[str, FloatArray] = {}
    for draft in drafts:
        for name, values in draft.power_kw:
            power[name] = np.append(power.get(name, []), values[values > 0])
    ids = turbines_of(drafts, "scada") or turbines_of(drafts, "events") or ["T01"]
    is_share = any(draft.is_share_of_rated for draft in drafts)
    members = _asset_types(asset_rows) if asset_rows else _types_by_peak(ids, power)
    types = []
    for name, own in members.items():
        listed = [turbine for turbine in asset_rows if turbine["id"] in own]
        rating = _rating([power[turbine] for turbine in own if turbine in power], is_share)
        types.append(YamlKey(name, keys=_type_keys(rating, listed, curves)))
    turbines = [YamlKey(turbine, name) for name, own in members.items() for turbine in own]
    listing = YamlKey("turbines", assets) if assets else YamlKey("turbines", keys=turbines)
    if not any(draft.kind == "scada" for draft in drafts):
        listing = replace(listing, check="no sample has SCADA data. Add a `scada` source.")
    return [YamlKey("turbine_types", keys=types), listing]


def _asset_types(asset_rows: Sequence[AssetRow]) -> dict[str, list[str]]:
    members: dict[str, list[str]] = {}
    for turbine in asset_rows:
        members.setdefault(str(turbine.get("type", "type_1")), []).append(str(turbine["id"]))
    return members


def _types_by_peak(ids: Sequence[str], power: dict[str, FloatArray]) -> dict[str, list[str]]:
    """Set apart turbines that level off at different powers. A low peak alone may be light wind."""
    peaks = {
        name: peak_power(power[name]) for name in ids if len(power.get(name, ())) >= _LONG_SAMPLE
    }
    levels: list[float] = []
    for name, peak in sorted(peaks.items(), key=lambda pair: -pair[1]):
        if not levels or (peak < _SAME_TYPE * levels[-1] and _levels_off(power[name], peak)):
            levels.append(peak)
    members: dict[str, list[str]] = {}
    for name in ids:
        number = max(sum(level >= peaks.get(name, np.inf) for level in levels), 1)
        members.setdefault(f"type_{number}", []).append(name)
    return dict(sorted(members.items()))


def peak_power(power: FloatArray) -> float:
    """Return the 99.5th percentile, which a few spikes do not move."""
    return float(np.quantile(power, 0.995))


def _levels_off(power: FloatArray, peak: float) -> bool:
    """At rated power records pile up, far more densely than at nine tenths of it."""
    at_peak, below = (np.mean(abs(power / peak - level) < 0.015) for level in (1, 0.9))
    return bool(at_peak > max(2 * below, 0.005))


def _rating(samples: Sequence[FloatArray], is_share: bool) -> YamlKey:
    key = "rated_power_kw"
    if is_share:
        return YamlKey(
            key, check="power is given as a share, so fill in the nameplate power in kW."
        )
    if not (peaks := [peak_power(power) for power in samples if len(power)]):
        return YamlKey(key, _PLACEHOLDER_KW, check="a placeholder: the samples show no power.")
    peak = float(np.quantile(peaks, 0.9))
    # Turbines run slightly above their nameplate, which is usually a round figure.
    steps = (100, 50, 10) if peak > 300 else (10, 5, 1)
    rounded = (max(round(peak / 1.003 / step), 1) * step for step in steps)
    rating = next((r for r in rounded if abs(r / peak - 1) < 0.008), max(round(peak), 1))
    has_plateau = _levels_off(np.concatenate(samples), peak)
    how = "levels off at" if has_plateau else "may never have reached its rating, and peaks at"
    return YamlKey(
        key, rating, check=f"the power {how} {peak:,.0f} kW. Is this the nameplate power?"
    )


def _type_keys(
    rating: YamlKey, listed: Sequence[AssetRow], curves: Mapping[str, Path]
) -> list[YamlKey]:
    keys = [
        rating,
        YamlKey("hub_height_m", 80, "for air density, and for wind from a mast", commented=True),
        YamlKey("rotor_diameter_m", 82, commented=True),
    ]
    for at, key in enumerate(keys):
        if known := [float(turbine[key.name]) for turbine in listed if key.name in turbine]:
            keys[at] = YamlKey(key.name, float(np.median(known)), "from the asset table")
    keys.append(YamlKey("regulation", "pitch", "or stall"))
    spec = TurbineType.model_validate({"rated_power_kw": keys[0].value or _PLACEHOLDER_KW})
    misfits = {}
    for path, sample in curves.items():
        with suppress(UsageError):
            read = read_power_curve(sample, spec)
            misfits[path] = abs(max(kw.max() for _, kw in read.values()) - spec.rated_power_kw)
    if misfits:
        return [*keys, YamlKey("power_curve", min(misfits, key=lambda path: misfits[path]))]
    check = "this curve cannot be read, or does not fit the rating." if curves else ""
    path = next(iter(curves), "power_curve.csv")
    return [*keys, YamlKey("power_curve", path, "the manufacturer's curve", check, commented=True)]
