"""Filling a page's template, with its styles and scripts inside it, and writing it."""

import base64
import json
import re
from collections.abc import Collection
from importlib.resources import files
from typing import Any

import jinja2
import xarray as xr

from ...errors import HetcdError
from ...read.arguments import PathLike
from ...read.series import pairs_of
from ...remote.location import Location
from ...store.protected import inputs_of
from ...store.single import check_file, drafting, publish_file
from ..images import Given
from . import check, report

_IMPORT = re.compile(r'from "\./(\w+)\.js"')


def check_report(target: Location, overwrite: bool, inputs: Collection[Location]) -> None:
    """Refuse a destination that cannot be used."""
    if not target.url.lower().endswith((".html", ".htm")):
        raise HetcdError(f"{target} must end in .html.")
    check_file(target, overwrite, inputs)


def write_page(
    dataset: xr.Dataset,
    pair: Given,
    contents: report.Contents,
    sample: PathLike | None,
    target: Location,
    overwrite: bool,
) -> None:
    """Write the report of a result or, given a `sample`, the page on which that is judged."""
    given = pairs_of(pair).values() if isinstance(pair, xr.DataTree) else [pair]
    inputs = [file for each in (dataset, *given) if each is not None for file in inputs_of(each)]
    check_report(target, overwrite, inputs)
    if sample is None:
        text = rendered("report", report.facts(dataset, pair, contents))
    elif contents.truth is None:
        text = rendered("check", check.facts(dataset, pair, Location.of(sample, target.options)))
    else:
        raise HetcdError("A page for judging a sample shows no answers. Leave `truth` out.")
    with drafting(target) as folder:
        (draft := folder / "page.html").write_text(text, encoding="utf-8", errors="replace")
        publish_file(draft, target, overwrite, inputs)


def rendered(name: str, facts: dict[str, Any]) -> str:
    """Fill the template `name`. The page holds all that it needs, so a browser fetches nothing."""
    loader = jinja2.PackageLoader(str(__package__))
    pages = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    leaflet = {end: "" if name == "check" else _leaflet(end) for end in ("css", "js")}
    assets = {"name": name, "leaflet": leaflet, "modules": json.dumps({"imports": _modules(name)})}
    return pages.get_template(f"{name}.html").render(facts | assets)


def _leaflet(suffix: str) -> str:
    text = (files("xstatic.pkg.leaflet") / "data" / f"leaflet.{suffix}").read_text("utf-8")
    return re.sub(r"[\w-]+: url\([^)]*\);|//# sourceMappingURL.*", "", text)


def _modules(name: str) -> dict[str, str]:
    """Return a script and all that it imports as an import map of data URLs."""
    text = (files(__package__) / "scripts" / f"{name}.js").read_text("utf-8")
    # A data URL has no folder, so its imports name their modules bare.
    encoded = base64.b64encode(_IMPORT.sub(r'from "\1"', text).encode()).decode()
    imported = {k: url for other in _IMPORT.findall(text) for k, url in _modules(other).items()}
    return imported | {name: f"data:text/javascript;base64,{encoded}"}
