"""Describing how an image will be read, for `hetcd info` and the first lines of a run."""

from ..geo.grid import Grid
from .band import Band
from .plan import Findings, Plan
from .producers import MEASUREMENT, OTHER, QUALITY

_MOST_NAMED = 8


def in_a_line(plan: Plan) -> str:
    labels = [str(x) for i, x in enumerate(plan.labels) if i not in _findings(plan).dropped]
    named = ", ".join(labels) if len(labels) <= _MOST_NAMED else f"{labels[0]} to {labels[-1]}"
    units = f" in {plan.bands[0].units}" * bool(plan.bands[0].units)
    masks = f"; masked by {', '.join(_mask_names(plan))}" * bool(_mask_names(plan))
    bands = f"band{'s' * (len(labels) > 1)} {named}{units}"
    return f"{plan.modality}, {bands}; no-data {_nodata(plan)}{masks}; {grid_in_words(plan.grid)}"


def in_full(plan: Plan) -> str:
    """Give each band with its role, and then what holds for the whole image."""
    rows = [
        (str(label), "unused: no measurement" if i in _findings(plan).dropped else _decoding(band))
        for i, (label, band) in enumerate(zip(plan.labels, plan.bands, strict=True))
    ]
    for band in plan.unused:
        roles = {
            MEASUREMENT: "unused: measurement",
            QUALITY: "unused: quality",
            OTHER: "unused: other",
        }
        rows.append(
            (_name(band), "quality" if _name(band) in _mask_names(plan) else roles[band.row.role])
        )
    facts = {
        "modality": plan.modality or "unknown: give --modality",
        "date": plan.bands[0].date or "unknown",
        "no-data": _nodata(plan),
        "masks": ", ".join(_mask_names(plan)) or "none",
        "grid": grid_in_words(plan.grid)
        + f", from {len(plan.layers[0])} tiles" * (len(plan.layers[0]) > 1),
    }
    rows = [*((f"band {name}", role) for name, role in rows), *facts.items()]
    width = max(len(name) for name, _ in rows)
    return "\n".join([plan.name, *(f"  {name:<{width}}  {value}" for name, value in rows)])


def grid_in_words(grid: Grid) -> str:
    size = f"{grid.shape[1]:,} x {grid.shape[0]:,} pixels"
    if grid.control_points or not grid.crs:
        return f"{size}, {'placed by control points' if grid.control_points else 'no CRS'}"
    unit = grid.crs.units_factor[0].replace("metre", "m")
    code = ":".join(grid.crs.to_authority() or ["its own CRS"])
    return f"{size} of {abs(grid.transform.determinant) ** 0.5:.4g} {unit} in {code}"


def _findings(plan: Plan) -> Findings:
    return plan.findings or Findings()


def _name(band: Band) -> str:
    return band.name or band.alias or str(band.index + 1)


def _mask_names(plan: Plan) -> list[str]:
    return list(dict.fromkeys(_name(band) for piece in plan.pieces for band in piece.quality_masks))


def _decoding(band: Band) -> str:
    scaled = f"stored x {band.scale:g} {band.offset:+g}" * ((band.scale, band.offset) != (1, 0))
    return ", ".join(filter(None, ["measurement", band.units or "units unknown", scaled]))


def _nodata(plan: Plan) -> str:
    values = [f"{value:g}" for value in plan.bands[0].nodata]
    if collar := _findings(plan).collar:
        values.append(f"any flat area of {collar.fill:g}")
    return ", ".join(values) or "none"
