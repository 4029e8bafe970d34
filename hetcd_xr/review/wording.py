"""Figures and attributes as words for a reader."""

import math
from collections.abc import Mapping
from typing import Any


def area(square_metres: float, pixels: int) -> str:
    """Give hectares or square kilometres, or pixels where there is no CRS."""
    if math.isnan(square_metres):
        return f"{pixels:,} pixels"
    if square_metres < 1000:
        return f"{square_metres:,.0f} m²"
    value, unit = (
        (square_metres / 1e4, "ha") if square_metres < 1e6 else (square_metres / 1e6, "km²")
    )
    return f"{value:,.{2 if value < 10 else 1 if value < 100 else 0}f} {unit}"


def registration(attrs: Mapping[Any, Any]) -> str:
    """Say what the registration found, and what it did."""
    outcome = str(attrs.get("registration", "not checked"))
    if "registration_shift_pixels" not in attrs:
        return f"{outcome}; nothing was moved"
    (down, across), (x, y) = (attrs[f"registration_shift_{unit}"] for unit in ("pixels", "ground"))
    match = "match {registration_quality:g}, residual {registration_residual:g} px".format_map(
        attrs
    )
    if not outcome.startswith("moved"):
        return f"in place, to {math.hypot(down, across):.1f} pixels ({match})"
    turned = ", and turned or scaled" * ("registration_affine" in attrs)
    return (
        f"the image {outcome.split()[1]} was moved by {across:+.1f} columns and {down:+.1f} rows, "
        f"or {x:+g} in x and {y:+g} in y{turned} ({match})"
    )
