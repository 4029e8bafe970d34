"""The pages' examples run, their links lead somewhere, and they name all that is public."""

import re
import shlex
from dataclasses import fields
from pathlib import Path

import pytest
import typer

import hetcd_xr
from hetcd_xr.cli.app import app
from hetcd_xr.methods import DETECTORS, ENHANCERS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def text(name):
    return (ROOT / name).read_text(encoding="utf-8")


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", text(name), re.DOTALL)


def run(line):
    assert not app(shlex.split(line)[1:], standalone_mode=False)


@pytest.mark.parametrize(
    ("page", "files"),
    [
        ("README.md", {"out"}),
        ("docs/input.md", set()),
        ("docs/methods.md", set()),
        ("docs/output.md", {"flood", "flood.gpkg", "flood.html", "flood.zarr"}),
    ],
)
def test_the_first_example_of_a_page(page, files, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("hetcd demo")
    exec(blocks(page, "python")[0], {})
    assert {path.name for path in tmp_path.iterdir()} == files | {"demo"}


def test_the_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for line in blocks("docs/api.md", "sh")[0].splitlines():
        run(line)
    assert '"kappa": 0.9' in capsys.readouterr().out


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
    options = typer.main.get_command(app).commands["detect"].params
    names += [flag for option in options for flag in option.opts if flag[0] == "-"]
    assert [name for name in names if f"`{name}" not in text("docs/api.md")] == []
    own = [field.name for kind in (DETECTORS | ENHANCERS).values() for field in fields(kind)]
    assert [name for name in (*DETECTORS, *own) if f"`{name}" not in text("docs/methods.md")] == []
