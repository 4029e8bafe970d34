"""Areas, estimates and attributes as sentences, for the command line and the pages alike."""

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


def finding(label: str, attrs: Mapping[Any, Any], areas: Mapping[str, tuple[int, float]]) -> str:
    """Say in one sentence what was found, between which dates, and how much was not seen.

    `areas` are those of `Result.areas`.
    """
    (calm, _), (pixels, changed), *gaps = areas.values()
    unseen, unseen_area = (sum(column) for column in zip(*gaps, strict=True))
    first, last = (str(attrs.get(f"date_{role}", ""))[:10] for role in ("before", "after"))
    when = f" between {first} and {last}" if first and last else f" on {last}" * bool(last)
    seen = f"{pixels / max(pixels + calm, 1):.1%} of the ground that was seen"
    share = unseen / (unseen + pixels + calm)
    rest = f"{area(unseen_area, int(unseen))} ({share:.1%} of the scene) could not be seen"
    rest = rest if unseen else "no ground was left out"
    return f"{label}{when}: {area(changed, pixels)}, or {seen}; {rest}."


def estimate(found: Mapping[str, float]) -> str:
    """Say what the figures of `estimate` mean."""
    ends = ("", "_low", "_high")
    if math.isnan(found["area_m2"]):
        amounts = [f"{found[f'share{end}']:.1%} of the ground" for end in ends]
    else:
        amounts = [area(found[f"area{end}_m2"], 0) for end in ends]
    text = "About {} changed. With 95% confidence it is between {} and {}.".format(*amounts)
    if math.isnan(found["precision"]) or math.isnan(found["recall"]):
        return text
    return (
        f"{text} Of what the map calls changed, {found['precision']:.0%} did change, and it found "
        f"{found['recall']:.0%} of all change."
    )
