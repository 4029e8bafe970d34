"""The pages' examples run, their links lead somewhere, and they name all that is public."""

import re
import runpy
import shlex
from dataclasses import fields
from pathlib import Path

import pytest
import typer
from matplotlib import pyplot

import hetcd_xr
from hetcd_xr.cli.app import _apart, app
from hetcd_xr.methods import DETECTORS, ENHANCERS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def text(name):
    return (ROOT / name).read_text(encoding="utf-8")


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", text(name), re.DOTALL)


def run(line):
    assert not app(_apart(shlex.split(line)[1:]), standalone_mode=False)


def follow(page):
    """Run a page's commands and Python in order. Blocks marked `console` need more than we have."""
    for language, code in re.findall(r"```(sh|python)\n(.*?)```", text(page), re.DOTALL):
        if language == "python":
            exec(code, {"__name__": "__main__"})
        for line in code.replace("\\\n", "").splitlines() * (language == "sh"):
            if line.startswith("hetcd "):
                run(line)


def test_the_readme_and_the_reference(hetcd, tmp_path):
    for page in ("docs/api.md", "README.md", "docs/methods.md"):
        follow(page)
    assert all(
        (tmp_path / name).exists() for name in ("check.html", "flood.html", "out/change.tif")
    )


@pytest.mark.parametrize("name", ["flood", "fire", "series", "cluster", "own-method"])
def test_a_guide_runs_and_draws_its_picture(name, hetcd, tmp_path):
    runpy.run_path(ROOT / "docs/guides/make_data.py")
    follow(f"docs/guides/{name}.md")
    assert pyplot.imread(tmp_path / f"{name}.png").std() > 0.05


def test_the_method_that_the_architecture_adds(example, monkeypatch):
    names = {"__name__": __name__}
    exec(blocks("docs/architecture.md", "python")[0], names)
    monkeypatch.setitem(DETECTORS, "grey-gap", names["GreyGap"])
    result = example.hetcd.detect("grey-gap", quantile=0.4, tile_size=100)
    assert result.hetcd.evaluate(example.truth)["roc_auc"] > 0.6


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", text(page)):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", text(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_everything_public_is_documented(example):
    names = [*hetcd_xr.__all__, *(name for name in dir(example.hetcd) if name[0] != "_")]
    commands = typer.main.get_command(app).commands
    names += [
        *commands,
        *(f for option in commands["detect"].params for f in option.opts if f[0] == "-"),
    ]
    assert [name for name in names if f"`{name}" not in text("docs/api.md")] == []
    own = [field.name for kind in (DETECTORS | ENHANCERS).values() for field in fields(kind)]
    assert [name for name in (*DETECTORS, *own) if f"`{name}" not in text("docs/methods.md")] == []
