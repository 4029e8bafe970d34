import json
import os
import subprocess
import sys

import numpy as np
import pytest
from matplotlib import pyplot

import hetcd_xr
from hetcd_xr.decisions import RULES
from hetcd_xr.methods import DETECTORS

from ..helpers import TRANSFORM, write

DETECT = "detect before.tif after.tif --modality optical sar"


@pytest.mark.parametrize("out", ["out", "out.zarr"])
def test_detect_then_evaluate(hetcd, example, untiled, out):
    code, summary, errors = hetcd(f"{DETECT} -o {out} --workers 1 --vector areas.gpkg")
    changed = int(untiled.change.sum())
    assert (code, errors) == (0, "")
    assert f"{changed / 1e4:.4f} km2 ({changed:,} pixels), {changed / 108_000:.2%}" in summary
    assert "Time:" in summary and "areas.gpkg" in summary and out in summary
    scores = json.loads(hetcd(f"evaluate {out} truth.tif --json")[1])
    assert scores == pytest.approx(untiled.hetcd.evaluate(example.truth))
    assert f"{scores['kappa']:.4f}" in hetcd(f"evaluate {out} truth.tif")[1]
    assert "--overwrite" in hetcd(f"{DETECT} -o {out}")[2]
    assert hetcd(f"{DETECT} -o {out} --overwrite")[0] == 0


def test_options_reach_the_method(hetcd):
    options = "-m irg-mcs -p criterion=similarity -p iterations=2 --directions --threshold 3.5"
    assert (
        hetcd(
            f"{DETECT} -o out {options} --superpixel-size 9 --min-area 30 --grid 20 --confidence"
        )[0]
        == 0
    )
    result = hetcd_xr.open_result("out")
    expected = {
        "criterion": "similarity",
        "iterations": 2,
        "threshold": 3.5,
        "superpixel_size": 9,
        "min_area": 30,
    }
    assert expected.items() <= result.attrs.items()
    assert set(result) == {"difference", "change", "confidence", "forward", "backward", "excluded"}
    assert result.change.shape == (150, 180)


def test_enhance_with_band_files_and_a_mask(hetcd, example):
    write("b1.tif", example.before[0])
    write("b2.tif", example.before[1])
    line = "detect b1.tif,b2.tif after.tif --modality optical sar --bands-before 2 --nodata 0 own"
    assert hetcd(f"{line} -o out -m cva --enhance --mask truth.tif")[0] == 0
    result = hetcd_xr.open_result("out")
    assert (result.attrs["method"], result.attrs["enhanced"]) == ("glgde", "cva")
    np.testing.assert_array_equal(result.change == 255, example.truth)


def test_commas_where_users_put_them(hetcd, example):
    write("Larissa, Greece.tif".replace(" ", ""), example.before)
    line = "detect Larissa,Greece.tif after.tif --modality optical,sar -o out --report out.html"
    code, summary, _ = hetcd(f"{line} --expect darker --kinds")
    assert code == 0 and "Kind 1:  much darker" in summary and "Aligned: in place" in summary
    assert hetcd("detect after.tif after.tif --modality sar -o same")[0] == 0


def test_resume_spares_a_vector_file(hetcd):
    with open("fields.geojson", "w") as file:
        file.write("mine")
    assert "--overwrite" in hetcd(f"{DETECT} -o out --vector fields.geojson --resume")[2]


def test_an_assumption_is_one_line(hetcd):
    code, _, errors = hetcd("detect before.tif after.tif -o out")
    assert code == 0
    assert [line.split()[:2] for line in errors.splitlines()] == [["warning:", "Assuming"]] * 2


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (DETECT.replace("before", "nowhere") + " -o out", "nowhere.tif does not exist"),
        (DETECT.replace("after.tif", "far.tif") + " -o out", "do not overlap"),
        (DETECT.replace("after.tif", "empty.tif") + " -o out", "empty.tif has no valid pixel"),
        ("detect a.png b.png --modality sar sar -o out", "neither has georeferencing"),
        (f"{DETECT} -o out -m best", "Unknown method 'best'"),
        (f"{DETECT} -o out -p alpha=1", "Unknown parameter of fusion"),
        (f"{DETECT} -o out -p alpha", "NAME=VALUE"),
        (f"{DETECT} -o out --nonsense", "--nonsense"),
        (f"{DETECT} -o out --workers 0", "--workers"),
        (f"{DETECT} -o out --workers 2 --scheduler here", "Give one"),
        (f"{DETECT} -o out --vector areas.txt", ".gpkg"),
        (f"{DETECT} -o out --vector truth.tif/areas.gpkg", "Cannot write"),
        (f"{DETECT} -o out --report page.txt", ".html"),
        (f"{DETECT} -o out -m mad --expect darker", "cannot tell darker"),
        (f"{DETECT} -o out --bbox 0,0,1,1", "does not overlap"),
        (f"{DETECT} -o map.nc", "looks like a file"),
        (f"{DETECT} -o out.tif", "looks like a file"),
        (f"{DETECT} -o truth.tif/out", "Cannot write"),
        (DETECT, "--output"),
        ("detect before.tif -o out", "Give two images"),
        ("detect --catalog earth-search -o out", "--bbox and --date"),
        (f"{DETECT} -o out --examples none.geojson", "none.geojson does not exist"),
        (f"{DETECT} -o out --dem truth.tif", "which neither image has"),
        ("evaluate out truth.tif", "holds no result"),
    ],
)
def test_bad_input_is_one_line_and_leaves_nothing(hetcd, example, line, message):
    write("far.tif", example.after, TRANSFORM @ TRANSFORM.translation(9000, 0))
    write("empty.tif", example.after * np.nan)
    write("a.png", np.ones((9, 9), "u1"), None, None, "PNG")
    write("b.png", np.ones((9, 8), "u1"), None, None, "PNG")
    files = set(os.listdir())
    code, out, errors = hetcd(line)
    assert code and "Wrote" not in out
    assert errors.startswith("error: ") and errors.count("\n") == 1 and message in errors
    assert set(os.listdir()) == files


def test_info_and_detect_say_what_was_understood(hetcd, example):
    write("S2_B04.tif", example.before[0])
    write("S2_SCL.tif", np.full((300, 360), 4, "u1"))
    write("S1_VV.tif", example.after, nodata=0)
    code, out, _ = hetcd("info S2_B04.tif,S2_SCL.tif S1_VV.tif")
    lines = [" ".join(line.split()) for line in out.splitlines()]
    grid = "360 x 300 pixels of 10 m in EPSG:32633"
    assert code == 0 and lines[-1] == f"Common grid: {grid}"
    assert {"band SCL quality", "masks SCL", "modality sar", "no-data 0"} <= set(lines)
    out = hetcd("detect S2_B04.tif,S2_SCL.tif S1_VV.tif -o out")[1]
    assert out.startswith(
        f"Before:  optical, band B04; no-data none; masked by SCL; {grid}\nAfter:"
    )


def test_demo(hetcd):
    code, out, _ = hetcd("demo -o shown")
    assert code == 0
    assert float(out.split("kappa")[1].split()[0]) > 0.9
    assert pyplot.imread("shown/quicklook.png").shape[1] > 800
    assert hetcd_xr.open_result("shown").rio.crs == "EPSG:32633"
    assert hetcd("demo -o shown")[0] == 1


def test_help_names_every_choice_and_loads_no_heavy_library():
    script = "import sys; from hetcd_xr.cli.app import app\n"
    script += "app(['detect', '--help'], standalone_mode=False); print(*sys.modules)"
    text = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert not {"numba", "matplotlib", "zarr"} & set(text.splitlines()[-1].split())
    assert all(name in "".join(text.split()) for name in (*DETECTORS, *RULES))
