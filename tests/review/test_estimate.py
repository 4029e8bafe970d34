"""The sample, and the area that is estimated from it."""

import csv
import json

import numpy as np
import pytest
import shapely
from pyogrio import raw
from pyproj import Transformer

import hetcd_xr
from hetcd_xr import HetcdError, HetcdWarning
from hetcd_xr.geo.result import Result
from hetcd_xr.review.sampling.draw import PointSample
from hetcd_xr.review.sampling.estimate import estimate

from ..helpers import CRS, TRANSFORM

TO_GRID = Transformer.from_crs("OGC:CRS84", CRS, always_xy=True).transform


@pytest.fixture(scope="module")
def poor(untiled):
    """A map that misses the change in its southern part."""
    result = untiled.copy(deep=True)
    result.change[200:] = 0
    return result


def judge(path, truth, blank=0):
    points = json.loads(path.read_text())
    for point in points["features"][blank:]:
        column, row = ~TRANSFORM @ TO_GRID(*point["geometry"]["coordinates"])
        point["properties"]["changed"] = int(truth[int(row), int(column)])
    path.write_text(json.dumps(points))


def test_the_intervals_hold_the_truth_as_often_as_they_say(poor, example):
    truth, change = example.truth.values == 1, poor.change.values == 1
    hits = (truth & change).sum()
    true = {"share": truth.mean(), "precision": hits / change.sum(), "recall": hits / truth.sum()}
    found = []
    for seed in range(60):
        sample = PointSample.drawn(Result.of(poor), 200, seed)
        found.append(estimate(sample, truth[*sample.places.T] * 1.0))
    for name, value in true.items():
        assert np.mean([f[f"{name}_low"] <= value <= f[f"{name}_high"] for f in found]) > 0.85
    assert np.mean([f["area_m2"] for f in found]) == pytest.approx(100 * truth.sum(), rel=0.03)


def test_the_estimate_is_olofssons(poor, example):
    sample = PointSample.drawn(Result.of(poor), 300, 0)
    verdicts = example.truth.values[*sample.places.T] * 1.0
    assert np.bincount(sample.strata).tolist() == [60, 105, 135]
    np.testing.assert_array_equal(sample.strata == 0, poor.change.values[*sample.places.T])
    expected = sum(a * verdicts[sample.strata == h].mean() for h, a in enumerate(sample.areas))
    assert estimate(sample, verdicts)["area_m2"] == pytest.approx(expected, rel=1e-4)
    flawless = estimate(sample, (sample.strata == 0) * 1.0)
    assert flawless["area_high_m2"] > 1.01 * flawless["area_m2"] and flawless["recall_low"] < 1


def test_a_stored_and_retiled_result_takes_its_sample_back(poor, example, tmp_path):
    poor.chunk(70).hetcd.to_sample(path := tmp_path / "points.geojson", size=80, seed=3)
    first = json.loads(path.read_text())["features"][0]["properties"]
    assert first.keys() == {"point", "changed", "sample"} and first["changed"] is None
    with pytest.raises(HetcdError, match="80 of the 80 points are blank"):
        poor.hetcd.estimate(path)
    judge(path, example.truth.values, blank=5)
    poor.hetcd.to_cog(tmp_path / "out")
    with pytest.warns(HetcdWarning, match="5 of the 80 points are blank"):
        found, again = (
            r.hetcd.estimate(path) for r in (poor, hetcd_xr.open_result(tmp_path / "out"))
        )
    assert found == pytest.approx(again) and found["blank_points"] == 5


def test_a_sample_of_another_result_is_refused(poor, untiled, example, tmp_path):
    poor.hetcd.to_sample(path := tmp_path / "points.geojson")
    judge(path, example.truth.values)
    with pytest.raises(HetcdError, match="another result"):
        untiled.hetcd.estimate(path)
    with pytest.raises(FileExistsError):
        poor.hetcd.to_sample(path)


def test_a_spreadsheet_and_a_geopackage_hold_the_same_points(poor, tmp_path):
    for suffix in ("csv", "gpkg"):
        poor.hetcd.to_sample(tmp_path / f"a.{suffix}", size=30)
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    meta, _, shapes, fields = raw.read(tmp_path / "a.gpkg")
    expected = [TO_GRID(float(row["longitude"]), float(row["latitude"])) for row in rows]
    np.testing.assert_allclose(shapely.get_coordinates(shapely.from_wkb(shapes)), expected, 0, 0.01)
    fields[1] = np.ones(30, bool)
    raw.write(tmp_path / "b.gpkg", shapes, fields, meta["fields"], geometry_type="Point", crs=CRS)
    assert poor.hetcd.estimate(tmp_path / "b.gpkg")["share"] == pytest.approx(1)
