"""Inferring from sampled pixels what metadata leaves open: modality, units and fill values.

It runs once for each image, between planning and reading.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.arrays import Array, Floats
from ...core.pixels.nodata import as_float
from ...core.pixels.radiometry import looks_like_decibels
from ...errors import HetcdError, warn
from ...lazy.tasks import as_they_are, compute
from ...lazy.windows import Window, spread_windows
from ..image import Image
from ..pixels import read, stored
from ..plan import Findings, Plan
from ..producers import MODALITY_WORDS, UNKNOWN
from .auxiliary import categorical, too_smooth
from .collar import Collar, find_collar, is_flat

_SIDE = 192
_MOST_TILES = 4
# The median step between neighbouring pixels above which an image has speckle.
_SPECKLE_DB = 1.2
# A tenth of a scene is never darker than this, in dB.
_DARKEST = -60
# Atmospheric correction leaves no more than a few pixels under this reflectance.
_LEAST_REFLECTANCE = -0.03


def sample_windows(
    image: Image, side: int = _SIDE, count: int = 3
) -> tuple[list[Array], list[Window]]:
    """Read up to `count` by `count` squares from all over an image, each as (band, y, x)."""
    windows = spread_windows(image.grid.shape, side if len(image.bands) <= 32 else side // 3, count)
    return [parts[0] for parts in compute(as_they_are, [image.data], windows, "Probing")], windows


def share_flagged(layers: Sequence[Image]) -> float:
    """Estimate the share of a grid that any layer sets to 1. A small grid is read whole."""
    side = min(-(-max(layers[0].grid.shape) // 6), 128)
    seen = [np.array(sample_windows(layer, side, 6)[0]) == 1 for layer in layers]
    return round(float(np.any(seen, axis=0).mean()), 4)


def measured(plan: Plan) -> Plan:
    """Amend a plan with its collar, its modality, its unit of dB, and any band that is none."""
    if plan.findings:
        return plan
    plan = _with_true_offsets(plan)
    unknown = [i for i, band in enumerate(plan.bands) if band.row is UNKNOWN and not plan.chosen]
    unknown *= len(plan.bands) > 1
    if plan.sure and not unknown and (plan.modality == "optical" or plan.bands[0].calibration):
        return replace(plan, findings=Findings())
    image = read(plan)
    samples, windows = sample_windows(image)
    collar = None if plan.sure else _collar(plan, image, samples, windows)
    floats = [as_float(sample, image.nodata) for sample in samples]
    for sample, each in zip(samples, floats, strict=True):
        each[:, collar.marks(sample) if collar else False] = np.nan
    strange = categorical(floats) if unknown else {}
    if unknown and plan.modality != "optical":
        strange = {
            i: why for i, why in too_smooth(floats).items() if not plan.bands[i].key
        } | strange
    strange = {index: why for index, why in strange.items() if index in unknown}
    kind, scale = plan.modality, 1.0
    if kind != "optical":
        kind, scale = _modality(plan, [np.delete(each, list(strange), axis=0) for each in floats])
    if kind == "optical":
        strange = {i: why for i, why in strange.items() if "backscatter" not in why}
    elif not (collar or plan.sure or image.nodata == 0) and _zero_is_fill(kind, samples):
        collar = Collar(0)
    for index, why in sorted(strange.items()):
        name = plan.labels[index]
        warn(
            f"Band {index + 1} of {plan.name}{f' ({name})' * isinstance(name, str)} {why}. It is "
            "left out. Give it as `mask` if it marks bad ground, or keep it with `bands`."
        )
    return replace(plan, modality=kind, findings=Findings(collar, scale, tuple(sorted(strange))))


def _with_true_offsets(plan: Plan) -> Plan:
    """Drop an offset that a catalog declares, if it would leave much ground darker than black."""
    wrong = set()
    for piece in (piece for piece in plan.pieces if piece.bands[0].doubtful_offset):
        values = np.array(sample_windows(stored(piece.bands, piece.grid))[0])
        if (values < _LEAST_REFLECTANCE).sum() > 0.01 * np.isfinite(values).sum():
            wrong.add(piece.bands[0].product)
    if not wrong:
        return plan
    return plan.with_bands(lambda band: replace(band, offset=0) if band.product in wrong else band)


def _modality(plan: Plan, samples: list[Floats]) -> tuple[str, float]:
    """Return the modality, and the factor that turns values into dB if they are scaled dB."""
    values = np.concatenate([each[np.isfinite(each)] for each in samples])
    kind, decibels = plan.modality or _infer(plan, samples, values), looks_like_decibels(values)
    if kind == "optical":
        return kind, 1
    # No backscatter in dB reaches 100.
    if decibels or ("db" in _words(plan) and not (values.size and np.quantile(values, 0.99) > 100)):
        kind = "sar-db"
    if not decibels or (low := np.quantile(values, 0.1)) >= _DARKEST:
        return kind, 1
    scale = 10.0 ** -np.ceil(np.log10(low / _DARKEST))
    warn(
        f"{plan.name} reaches {low:g} dB, which no radar does. Assuming that it holds dB "
        f"times {1 / scale:g}; give the file its scale to be sure."
    )
    return kind, scale


def _zero_is_fill(modality: str | None, samples: list[Array]) -> bool:
    """No radar measures exactly 0 over any area, whether or not a window met one.

    But a picture of radar, in 8 bits or in grey that is saved as colour, clips water to 0.
    """
    dtype, bands = samples[0].dtype, len(samples[0])
    grey = bands > 2 and all(np.array_equal(p[0], p[-1], equal_nan=True) for p in samples)
    measures = dtype.kind == "f" or (dtype.itemsize > 1 and modality == "sar")
    varies = any(np.nan_to_num(sample).any() for sample in samples)
    return measures and varies and not grey and is_flat(Collar(0), samples)


def _collar(plan: Plan, image: Image, samples: list[Array], windows: list[Window]) -> Collar | None:
    """Look at the whole image, and then at its first tiles, whose collars would hide the next."""
    collar = find_collar(samples, windows, image.grid.shape, image.nodata)
    for piece in plan.pieces[:_MOST_TILES] if len(plan.pieces) > 1 else ():
        tile = stored(piece.bands, piece.grid)
        collar = collar or find_collar(*sample_windows(tile), tile.grid.shape, tile.nodata)
    if collar:
        warn(
            f"{plan.name} has a collar of {collar.fill:g} that is not declared as no-data. "
            "Leaving it out; set `nodata` to decide yourself."
        )
    return collar


def _words(plan: Plan) -> set[str]:
    said = (f"{band.hints} {band.name or ''} {band.units}" for band in plan.bands)
    return set(re.split(r"[^a-z0-9]+", " ".join(said).lower()))


def _infer(plan: Plan, samples: list[Array], values: Array) -> str:
    sar, optical = (
        [word for word in _words(plan) if re.fullmatch(MODALITY_WORDS[kind], word)]
        for kind in ("sar", "optical")
    )
    count, decibels = len(samples[0]), looks_like_decibels(values)
    steps = [np.diff(p if decibels else 20 * np.log10(np.where(p > 0, p, np.nan))) for p in samples]
    steps_db = np.concatenate([np.abs(step[np.isfinite(step)]) for step in steps])
    grain = float(np.median(steps_db)) if steps_db.size else 0.0
    if quality_masks := [
        b.key for piece in plan.pieces for b in piece.quality_masks if b.row.cloudy
    ]:
        modality, reason = "optical", f"it has the cloud layer {quality_masks[0]!r}"
    elif bool(sar) != bool(optical):
        modality = "sar" if sar else "optical"
        reason = f"its name or metadata says {min(sar or optical)!r}"
    elif count > 4:
        modality, reason = "optical", f"it has {count} bands"
    elif grain > _SPECKLE_DB and count <= 2 and (values.min() >= 0 or decibels):
        modality, reason = "sar", "it has speckle"
    elif grain < _SPECKLE_DB and count > 2 and not decibels:
        modality, reason = "optical", f"it has {count} bands and no speckle"
    else:
        raise HetcdError(
            f"Cannot tell whether {plan.name} is optical or SAR. Give both modalities, as in "
            "modality=('optical', 'sar'), or --modality optical sar."
        )
    warn(f"Assuming that {plan.name} is {modality}, since {reason}. Give `modality` to be sure.")
    return modality
