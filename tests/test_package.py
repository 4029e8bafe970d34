"""The package's shape: its layers, and an install that cannot be written."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import hetcd_xr

PACKAGE = Path(hetcd_xr.__file__).parent
# From the bottom up. Each may import only from those before it.
LAYERS = [
    "version",
    "errors",
    "core",
    "remote",
    "record",
    "lazy",
    "decisions",
    "geo",
    "methods",
    "read",
    "scene",
    "store",
    "review",
    "datasets",
    "accessor",
    "__init__",
    "cli",
]
NUMERIC = {"core", "decisions", "methods"}
APART = {"read": {"methods"}, "store": {"scene", "methods"}}


def imports(file):
    """Yield each imported module as the parts of its absolute name."""
    home = ["hetcd_xr", *file.relative_to(PACKAGE).parts[:-1]]
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = home[: len(home) - node.level + 1] if node.level else []
            yield start + (node.module.split(".") if node.module else [])


def test_imports_point_down():
    for file in PACKAGE.rglob("*.py"):
        layer = file.relative_to(PACKAGE).parts[0].removesuffix(".py")
        names = list(imports(file))
        used = {name[1] for name in names if name[0] == "hetcd_xr" and len(name) > 1}
        assert used <= set(LAYERS[: LAYERS.index(layer) + 1]) - APART.get(layer, set()), file
        heavy = {name[0] for name in names} & {"dask", "rasterio", "xarray"}
        assert not (heavy and layer in NUMERIC), file


def test_importing_is_light_and_hides_nothing():
    script = """
import pydoc, sys, xarray as xr, hetcd_xr
assert not {"numba", "matplotlib", "zarr"} & set(sys.modules)
assert set(hetcd_xr.__all__) <= set(dir(hetcd_xr))
assert '"irg-mcs"' in xr.Dataset().hetcd.detect.__doc__
assert xr.DataArray([[0]], dims=("y", "x")).rio.crs is None
assert "open_pair(before" in pydoc.render_doc(hetcd_xr, renderer=pydoc.plaintext)
"""
    warnings = ["-W", "error:registration of accessor"]
    subprocess.run([sys.executable, *warnings, "-c", script], check=True)


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    """Files stand where the folders would go, which stops root as well."""
    copy = tmp_path / "hetcd_xr"
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    blocked = copy / "core/pixels/__pycache__"
    blocked.touch()
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked / "none"))
    script = "import hetcd_xr as h; r = h.example_pair(64).hetcd.detect('mad')\n"
    script += "from hetcd_xr.core.pixels.filters import box_mean\n"
    script += "print(h.__file__, box_mean(r.change.values * 0 + 7, r.change.values < 2, 3).mean())"
    printed = subprocess.check_output(
        [sys.executable, "-c", script], cwd=tmp_path, env=os.environ | places, text=True
    )
    assert printed == f"{copy / '__init__.py'} 7.0\n"
    assert not list(tmp_path.glob("**/*.nbi"))
