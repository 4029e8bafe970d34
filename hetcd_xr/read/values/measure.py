"""One glance at an image, for what its metadata does not say."""

import re
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.pixels.nodata import as_float
from ...core.pixels.radiometry import looks_like_decibels
from ...errors import HetcdError, warn
from ...lazy.tasks import as_they_are, compute
from ...lazy.windows import Window, glances
from ..image import Image
from ..pixels import read, stored
from ..plan import Findings, Plan
from ..producers import MODALITY_WORDS
from .collar import Collar, find_collar

_SIDE = 192
_MOST_TILES = 4
# The median step between neighbouring pixels above which an image has speckle.
_SPECKLE_DB = 1.2
# A tenth of a scene is never darker than this, in dB.
_DARKEST = -60
# Angles and heights have far less than this share of the grain of backscatter, even if filtered.
_SMOOTH = 0.05


def glance(image: Image, side: int = _SIDE, count: int = 3) -> tuple[list[Array], list[Window]]:
    """Read squares from all over an image."""
    windows = glances(image.grid.shape, side if len(image.bands) <= 32 else side // 3, count)
    return [parts[0] for parts in compute(as_they_are, [image.data], windows, "Probing")], windows


def measured(plan: Plan) -> Plan:
    """Amend a plan with its collar, its modality, its unit of dB, and any band that is none."""
    if plan.findings or (plan.sure and (plan.modality == "optical" or plan.bands[0].calibration)):
        return replace(plan, findings=plan.findings or Findings())
    image = read(plan)
    probes, windows = glance(image)
    collar = None if plan.sure else _collar(plan, image, probes, windows)
    if plan.modality == "optical":
        return replace(plan, findings=Findings(collar))
    floats = [as_float(probe, image.nodata) for probe in probes]
    for probe, each in zip(probes, floats, strict=True):
        each[:, collar.marks(probe) if collar else False] = np.nan
    dropped = _too_smooth(plan, floats)
    floats = [np.delete(each, dropped, axis=0) for each in floats]
    values = np.concatenate([each[np.isfinite(each)] for each in floats])
    words = _words(plan)
    kind, decibels = plan.modality or _infer(plan, floats, values), looks_like_decibels(values)
    if kind == "optical":
        return replace(plan, modality=kind, findings=Findings(collar))
    # No backscatter in dB reaches 100.
    if decibels or ("db" in words and not (values.size and np.quantile(values, 0.99) > 100)):
        kind = "sar-db"
    if (
        not (collar or plan.sure or image.nodata == 0)
        and image.data.dtype.kind == "f"
        and values.any()
    ):
        # No radar measures exactly 0 over any area, whether or not the glance met one.
        collar = Collar(0)
    scale = 1.0
    if decibels and (low := np.quantile(values, 0.1)) < _DARKEST:
        scale = 10.0 ** -np.ceil(np.log10(low / _DARKEST))
        warn(
            f"{plan.name} reaches {low:g} dB, which no radar does. Assuming that it holds dB "
            f"times {1 / scale:g}; give the file its scale to be sure."
        )
    for place in dropped:
        warn(
            f"Band {place + 1} of {plan.name} has no name, and is too smooth for backscatter. "
            "Taking it for an angle or a height, and leaving it out; name it to keep it."
        )
    return replace(plan, modality=kind, findings=Findings(collar, scale, dropped))


def _collar(plan: Plan, image: Image, probes: list[Array], windows: list[Window]) -> Collar | None:
    """Look at the whole image, and then at its first tiles, whose collars would hide the next."""
    collar = find_collar(probes, windows, image.grid.shape, image.nodata)
    for piece in plan.pieces[:_MOST_TILES] if len(plan.pieces) > 1 else ():
        tile = stored(piece.bands, piece.grid)
        collar = collar or find_collar(*glance(tile), tile.grid.shape, tile.nodata)
    if collar:
        warn(
            f"{plan.name} has a collar of {collar.fill:g} that is not declared as no-data. "
            "Leaving it out; set `nodata` to decide yourself."
        )
    return collar


def _too_smooth(plan: Plan, probes: list[Array]) -> tuple[int, ...]:
    """Find unnamed bands that vary, but hardly from pixel to pixel."""
    if len(plan.bands) < 2 or probes[0].shape[2] < 3:
        return ()
    bends = np.hstack([np.abs(np.diff(probe, 2)).reshape(len(probe), -1) for probe in probes])
    values = np.hstack([probe.reshape(len(probe), -1) for probe in probes])
    grain = np.full(len(bends), np.nan)
    for place, (bend, own) in enumerate(zip(bends, values, strict=True)):
        if np.isfinite(bend).any() and (spread := np.ptp(np.nanquantile(own, [0.25, 0.75]))):
            grain[place] = np.nanmedian(bend) / spread
    smooth = grain < _SMOOTH * np.nan_to_num(grain).max()
    return tuple(i for i, band in enumerate(plan.bands) if smooth[i] and not band.key)


def _words(plan: Plan) -> set[str]:
    said = (f"{band.hints} {band.name or ''} {band.units}" for band in plan.bands)
    return set(re.split(r"[^a-z0-9]+", " ".join(said).lower()))


def _infer(plan: Plan, probes: list[Array], values: Array) -> str:
    sar, optical = (
        [word for word in _words(plan) if re.fullmatch(MODALITY_WORDS[kind], word)]
        for kind in ("sar", "optical")
    )
    count, decibels = len(probes[0]), looks_like_decibels(values)
    steps = [np.diff(p if decibels else 20 * np.log10(np.where(p > 0, p, np.nan))) for p in probes]
    steps_db = np.concatenate([np.abs(step[np.isfinite(step)]) for step in steps])
    grain = float(np.median(steps_db)) if steps_db.size else 0.0
    if screens := [b.key for piece in plan.pieces for b in piece.screens if b.row.cloudy]:
        modality, reason = "optical", f"it has the cloud layer {screens[0]!r}"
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
