"""Draft a plant's turbine types and turbines from what its sample files show."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from windledger.arrays import FloatArray
from windledger.errors import UsageError
from windledger.readers.power_curve import read_power_curve
from windledger.scaffold.outline import Key
from windledger.scaffold.scada import Drafted
from windledger.schemas.config.plant import TurbineType

Facts = dict[str, str | float]
"""One row of an asset table."""

_PLACEHOLDER_KW = 2000
_LONG_SAMPLE = 3000  # records of a turbine, about three weeks, in which it has reached its rating


def turbines_of(drafts: Sequence[Drafted], kind: str) -> list[str]:
    """Return the turbines that the sources of one kind show, T2 before T10."""
    ids = {name for drafted in drafts if drafted.kind == kind for name in drafted.turbines}
    return sorted(ids, key=lambda name: (len(name), name))


def fleet_keys(
    drafts: Sequence[Drafted],
    facts: Sequence[Facts],
    assets: str | None,
    curves: Mapping[str, Path],
) -> list[Key]:
    """Return `turbine_types` and `turbines`. `curves` maps paths in the config to the samples."""
    power: dict[str, FloatArray] = {}
    for drafted in drafts:
        for name, values in drafted.power_kw:
            power[name] = np.append(power.get(name, []), values[values > 0])
    ids = turbines_of(drafts, "scada") or turbines_of(drafts, "events") or ["T01"]
    is_share = any(drafted.is_share_of_rated for drafted in drafts)
    members = _asset_types(facts) if facts else _types_by_peak(ids, power)
    types = []
    for name, own in members.items():
        listed = [turbine for turbine in facts if turbine["id"] in own]
        rating = _rating([power[turbine] for turbine in own if turbine in power], is_share)
        types.append(Key(name, keys=_type_keys(rating, listed, curves)))
    turbines = [Key(turbine, name) for name, own in members.items() for turbine in own]
    listing = Key("turbines", assets) if assets else Key("turbines", keys=turbines)
    if not any(drafted.kind == "scada" for drafted in drafts):
        listing = replace(listing, doubt="no sample has SCADA data. Add a `scada` source.")
    return [Key("turbine_types", keys=types), listing]


def _asset_types(facts: Sequence[Facts]) -> dict[str, list[str]]:
    members: dict[str, list[str]] = {}
    for turbine in facts:
        members.setdefault(str(turbine.get("type", "type_1")), []).append(str(turbine["id"]))
    return members


def _types_by_peak(ids: Sequence[str], power: dict[str, FloatArray]) -> dict[str, list[str]]:
    """Set apart turbines whose peaks differ, if the sample is long enough to show their ratings."""
    peaks = {name: _peak(power[name]) for name in ids if len(power.get(name, ())) >= _LONG_SAMPLE}
    levels: list[float] = []
    for peak in sorted(peaks.values(), reverse=True):
        if not levels or peak < 0.88 * levels[-1]:
            levels.append(peak)
    members: dict[str, list[str]] = {}
    for name in ids:
        number = max(sum(level >= peaks.get(name, np.inf) for level in levels), 1)
        members.setdefault(f"type_{number}", []).append(name)
    return dict(sorted(members.items()))


def _peak(power: FloatArray) -> float:
    return float(np.quantile(power, 0.995))


def _rating(samples: Sequence[FloatArray], is_share: bool) -> Key:
    key = "rated_power_kw"
    if is_share:
        return Key(key, doubt="power is given as a share, so fill in the nameplate power in kW.")
    if not (peaks := [_peak(power) for power in samples if len(power)]):
        return Key(key, _PLACEHOLDER_KW, doubt="a placeholder: the samples show no power.")
    peak = float(np.quantile(peaks, 0.9))
    # Turbines run slightly above their nameplate, which is usually a round figure.
    steps = (100, 50, 10) if peak > 300 else (10, 5, 1)
    rounded = (max(round(peak / 1.003 / step), 1) * step for step in steps)
    rating = next((r for r in rounded if abs(r / peak - 1) < 0.008), max(round(peak), 1))
    power = np.concatenate(samples)
    has_plateau = np.mean(power > 0.985 * peak) > max(
        2 * np.mean(abs(power / peak - 0.9) < 0.015), 0.005
    )
    how = "levels off at" if has_plateau else "may never have reached its rating, and peaks at"
    return Key(key, rating, doubt=f"the power {how} {peak:,.0f} kW. Is this the nameplate power?")


def _type_keys(rating: Key, listed: Sequence[Facts], curves: Mapping[str, Path]) -> list[Key]:
    keys = [
        rating,
        Key("hub_height_m", 80, "for air density, and for wind from a mast", is_off=True),
        Key("rotor_diameter_m", 82, is_off=True),
    ]
    for at, key in enumerate(keys):
        if known := [float(turbine[key.name]) for turbine in listed if key.name in turbine]:
            keys[at] = Key(key.name, float(np.median(known)), "from the asset table")
    keys.append(Key("regulation", "pitch", "or stall"))
    spec = TurbineType.model_validate({"rated_power_kw": keys[0].value or _PLACEHOLDER_KW})
    misfits = {}
    for path, sample in curves.items():
        with suppress(UsageError):
            read = read_power_curve(sample, spec)
            misfits[path] = abs(max(kw.max() for _, kw in read.values()) - spec.rated_power_kw)
    if misfits:
        return [*keys, Key("power_curve", min(misfits, key=lambda path: misfits[path]))]
    doubt = "this curve cannot be read, or does not fit the rating." if curves else ""
    path = next(iter(curves), "power_curve.csv")
    return [*keys, Key("power_curve", path, "the manufacturer's curve", doubt, is_off=True)]
