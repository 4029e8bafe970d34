"""Accuracy on real images. `benchmarks/accuracy.py` gives the full figures."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

import hetcd_xr

FOLDER = Path(os.environ.get("HETCD_PAIRS", ""))
pytestmark = pytest.mark.skipif(
    not os.environ.get("HETCD_PAIRS"), reason="set HETCD_PAIRS to the folder of real pairs"
)


def index():
    return json.loads((FOLDER / "pairs.json").read_text())


def opened(name):
    files = (FOLDER / name / f"{role}.tif" for role in ("before", "after"))
    return hetcd_xr.open_pair(*files, modality=index()[name]["modality"])


def kappa(name, result):
    return result.hetcd.evaluate(FOLDER / name / "truth.tif")["kappa"]


# One flood hardly shows, and the risen river of chongqing moved every edge.
@pytest.mark.filterwarnings("ignore:The map is doubtful")
@pytest.mark.filterwarnings("ignore:.*chongqing.after.tif could be registered only roughly")
@pytest.mark.parametrize(
    ("group", "expect", "floor"),
    [("cross", None, 0.78), ("flood", "darker", 0.68)],
)
def test_fusion(group, expect, floor):
    """The shipped weights were trained on these pairs, so this only guards against faults."""
    names = [name for name, facts in index().items() if facts["group"] == group]
    assert np.mean([kappa(n, opened(n).hetcd.detect(expect=expect)) for n in names]) > floor


def test_fusion_is_quiet_away_from_the_flood():
    assert opened("gloucester_sar").isel(y=slice(560)).hetcd.detect().change.mean() < 0.03


@pytest.mark.parametrize(
    ("method", "name", "published"),
    [
        ("irg-mcs", "shuguang", 0.794),
        ("egsr", "toulouse", 0.503),
        ("rmn", "sardinia", 0.367),
        ("log-ratio", "farmland_a", 0.351),
        ("mean-ratio", "farmland_a", 0.470),
        ("cva", "beijing_a", 0.185),
    ],
)
def test_a_method_is_near_its_published_kappa(method, name, published):
    assert kappa(name, opened(name).hetcd.detect(method)) == pytest.approx(published, abs=0.06)


def test_glgde_reaches_its_published_kappa():
    ds = opened("farmland_a")
    assert kappa("farmland_a", ds.hetcd.enhance(ds.hetcd.detect("log-ratio").difference)) > 0.802
