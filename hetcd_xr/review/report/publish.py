"""Choosing a page, filling its template, and writing it."""

import re
import tempfile
from collections.abc import Collection
from importlib.resources import files
from pathlib import Path

import jinja2
import xarray as xr

from ...errors import HetcdError
from ...geo.result import Result
from ...read.arguments import PathLike, Raster
from ...remote.faults import writing
from ...remote.location import Location
from ...store.protected import inputs_of
from ...store.single import check_file, publish_file
from . import check, page


def check_report(target: Location, overwrite: bool, inputs: Collection[Location]) -> None:
    """Refuse a destination that cannot be used."""
    if not target.url.lower().endswith((".html", ".htm")):
        raise HetcdError(f"{target} must end in .html.")
    check_file(target, overwrite, inputs)


def write_report(
    result: Result,
    pair: xr.Dataset | None,
    truth: Raster | None,
    sample: PathLike | None,
    target: Location,
    overwrite: bool,
) -> None:
    inputs = inputs_of(result.dataset) + (() if pair is None else inputs_of(pair))
    check_report(target, overwrite, inputs)
    if sample is None:
        name, facts = "page", page.facts(result, pair, truth)
    elif truth is None:
        name, facts = "check", check.facts(result, pair, sample)
    else:
        raise HetcdError("A page for judging a sample shows no answers. Leave `truth` out.")
    pages = jinja2.Environment(
        loader=jinja2.FunctionLoader(_own), autoescape=True, trim_blocks=True
    )
    text = pages.get_template(f"{name}.html").render(facts | _assets(name))
    with writing(target), tempfile.TemporaryDirectory() as folder:
        draft = Path(folder) / "report.html"
        draft.write_text(text, encoding="utf-8", errors="replace")
        publish_file(draft, target, overwrite, inputs)


def _own(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _assets(name: str) -> dict[str, str]:
    """Gather a page's styles and scripts, without anything that a browser would fetch."""
    if name == "check":
        return {"style": _own("page.css"), "script": _own("save.js") + _own("check.js")}
    leaflet = files("xstatic.pkg.leaflet") / "data"
    style, script = (
        (leaflet / f"leaflet.{end}").read_text(encoding="utf-8") for end in ("css", "js")
    )
    own = map(_own, ("save.js", "marks.js", "page.js"))
    return {
        "style": re.sub(r"[\w-]+: url\([^)]*\);", "", style) + _own("page.css"),
        "script": "\n".join([re.sub(r"//# sourceMappingURL.*", "", script), *own]),
    }
