"""A run's record as a command for the shell, or else as Python. Either runs as it stands."""

import shlex
from collections.abc import Iterator
from typing import Any

from .record import OBJECT, Call, Record

# Arguments of `detect` that have an option of their own. Any other is a --param.
_OPTIONS = {
    *("catalog", "date", "until", "grid", "method", "expect", "threshold", "sensitivity"),
    *("min_area", "superpixel_size", "superpixels", "tile_size"),
}


def detect_again(record: Record, stored: str | None, examples: str) -> str:
    """Return what repeats a run with another file of examples. `stored` is where its result is."""
    steps = list(record.steps) or [Call("detect", {})]
    last = max(i for i, step in enumerate(steps) if step.function != "revise" or not i)
    if "examples" not in steps[last].arguments:
        # Examples put the difference image on another scale, where a revised threshold is void.
        steps[last + 1 :] = [
            Call("revise", kept)
            for _, given in steps[last + 1 :]
            if (kept := {k: v for k, v in given.items() if k not in ("threshold", "sensitivity")})
        ]
    steps[last] = Call(steps[last].function, steps[last].arguments | {"examples": [examples]})
    opened = record.opened if record.part == "whole" else None
    functions = [step.function for step in steps]
    if opened and stored and functions in (["detect"], ["detect", "enhance"]):
        words = ["hetcd", "detect", *_opening(opened), *_options(steps), "-o", stored]
        words += [word for option in record.outputs.items() for word in option]
        if not any(OBJECT in word for word in words):
            return shlex.join([*words, "--overwrite"])
    return _as_python(opened, steps)


def estimate(stored: str | None, points: str) -> str:
    """Return what estimates the area from a file of judged points."""
    if stored:
        return shlex.join(["hetcd", "estimate", stored, points])
    return f"result.hetcd.estimate(\n    {points!r}\n)"


def _opening(call: Call) -> Iterator[str]:
    given = dict(call.arguments)
    before, after = given.pop("before", None), given.pop("after", None)
    if call.function.startswith("find"):
        # The command line takes the second collection only after the first.
        yield from [before or "default", after] if after else [before] * bool(before)
    elif call.function == "open_series" and isinstance(after, dict):
        yield from [_joined(before), *(f"{day}={_joined(each)}" for day, each in after.items())]
    elif call.function == "open_series" and isinstance(after, list):
        yield from map(_joined, [before, *after])
    else:
        yield from map(_joined, [before, after])
    for role, bands in zip(("before", "after"), _both(given.pop("bands", None)), strict=True):
        yield from [f"--bands-{role}={_joined(bands)}"] * (bands is not None)
    for name, absent in (("modality", "auto"), ("nodata", "own")):
        if name in given:
            values = (absent if v is None else _joined(v, "/") for v in _both(given.pop(name)))
            yield from [f"--{name}", *values]
    for name, layer in given.pop("exclude", {}).items():
        yield from ["--exclude", f"{name}={_joined(layer, '')}"]
    if "dem" in given:
        yield from ["--dem", _joined(given.pop("dem") or "none")]
    if "bbox" in given:
        yield from ["--bbox", *map(str, given.pop("bbox"))]
    yield from _flags(given)


def _options(steps: list[Call]) -> Iterator[str]:
    """On the command line, the method's difference image is the one that is enhanced."""
    given = {name: value for step in steps for name, value in step.arguments.items()}
    given.pop("difference", None)
    yield from _flags(given | ({"enhance": True} if len(steps) > 1 else {}))


def _flags(given: dict[str, Any]) -> Iterator[str]:
    for name, value in given.items():
        flag = name.replace("_", "-")
        if name in ("register", "mask_clouds"):
            yield from [f"--no-{flag}"] * (not value)
        elif value is True:
            yield f"--{flag}"
        elif name in ("mask", "examples"):
            for each in value if isinstance(value, list) else [value]:
                yield from [f"--{flag}", str(each)]
        elif name in _OPTIONS:
            yield from [f"--{flag}", str(value)]
        else:
            # The variables of a Dataset have no option, so such a run is repeated in Python.
            yield from [OBJECT] if name in ("before", "after") else ["-p", f"{name}={value}"]


def _both(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value, value]


def _joined(value: Any, mark: str = ",") -> str:
    return mark.join(map(str, value)) if isinstance(value, list) else str(value)


def _as_python(opened: Call | None, steps: list[Call]) -> str:
    """An object that could not be recorded stands as a variable with its argument's name."""

    def spelled(call: Call) -> str:
        listed = (
            f"{name}={name if OBJECT in repr(value) else repr(value)}"
            for name, value in call.arguments.items()
        )
        return f"{call.function}({', '.join(listed)})"

    lines = [f"ds = hetcd_xr.{spelled(opened)}"] if opened and opened.repeatable else []
    if len(steps) > 1 and steps[1].function == "enhance":
        lines.append(f"difference = ds.hetcd.{spelled(steps.pop(0))}.difference")
    return "\n".join([*lines, "result = ds" + "".join(f".hetcd.{spelled(s)}" for s in steps)])
