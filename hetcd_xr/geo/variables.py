"""The variables of a result: their names, their classes, and the one meaning of each colour."""

import json
import re
from collections.abc import Mapping
from itertools import count, cycle, takewhile
from typing import Any

import numpy as np

VARIABLES: dict[str, dict[str, Any]] = {
    "difference": {"long_name": "difference (larger is more changed)"},
    "change": {"long_name": "change map"},
    "kind": {"long_name": "kind of change"},
    "superpixel": {"long_name": "superpixel id"},
    "confidence": {"long_name": "probability of change"},
    "forward": {"long_name": "forward difference (measured in the image after)"},
    "backward": {"long_name": "backward difference (measured in the image before)"},
    "excluded": {"long_name": "why there is no result"},
}
OVER_TIME: dict[str, dict[str, Any]] = {
    "first_changed": {"long_name": "first date with change"},
    "last_changed": {"long_name": "last date with change"},
    "changed_count": {"long_name": "number of dates with change"},
    "observed_count": {"long_name": "number of dates with a result"},
}
# Every array that the result of a pair has unless its user added some.
USUAL = (*VARIABLES, "y", "x", "row", "column", "spatial_ref")
# The values of `excluded`. The user's own layers follow, as the attribute `exclusions` names them.
REASONS = ("observed", "no data before", "no data after", "cloud", "mask")
NO_DATA_BEFORE, NO_DATA_AFTER, CLOUD, MASK = range(1, len(REASONS))

# Hues are Okabe and Ito's and Paul Tol's, which stay apart for colour-blind readers.
UNCHANGED, CHANGED, UNOBSERVED = "#ebebeb", "#d55e00", "#9aa5b1"
FALSE_ALARM, MISSED = "#882255", "#332288"
_KIND_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#f0e442", CHANGED)
# Ground without a result is grey, or for the user's own layers a tinted grey.
_REASON_COLOURS = (UNCHANGED, "#b9c1ca", UNOBSERVED, "#d9e2ec", "#66717d")
_LAYER_COLOURS = ("#4a6b82", "#8c7a6b", "#6b8068", "#7d6b85")


def kinds_of(attrs: Mapping[Any, Any]) -> list[str]:
    """Return the description of each kind of change, from the first."""
    return [
        str(attrs[key]) for key in takewhile(attrs.__contains__, map("kind_{}".format, count(1)))
    ]


def reasons_of(attrs: Mapping[Any, Any]) -> list[str]:
    """Return what each value of ``excluded`` means, from 0."""
    return [*REASONS, *json.loads(attrs.get("exclusions", "[]"))]


def legend(name: str, attrs: Mapping[Any, Any]) -> list[tuple[str, str]]:
    """Return the label and the colour of each value from 0, if a variable holds classes."""
    if name == "change":
        return [("unchanged", UNCHANGED), ("changed", CHANGED)]
    if name == "kind":
        return [("unchanged", UNCHANGED), *zip(kinds_of(attrs), cycle(_KIND_COLOURS))]
    if name == "excluded":
        reasons = reasons_of(attrs)
        own = zip(reasons[len(REASONS) :], cycle(_LAYER_COLOURS))
        return [*zip(REASONS, _REASON_COLOURS, strict=True), *own]
    return []


def described(name: str, attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Return a variable's CF attributes, given those of its result."""
    words = [re.sub(r"\W+", "_", label).strip("_") or "unnamed" for label, _ in legend(name, attrs)]
    flags = {"flag_values": np.arange(len(words), dtype=np.uint8), "flag_meanings": " ".join(words)}
    return (VARIABLES | OVER_TIME)[name] | (flags if words else {})
