"""What follows from a run's record: inputs that stay, the right images, and commands that run."""

import html
import json
import re
from pathlib import Path

import numpy as np
import pytest
import shapely
from distributed import Client

import hetcd_xr
from hetcd_xr import HetcdError, HetcdWarning
from hetcd_xr.errors import redacted
from hetcd_xr.lazy.sources import source_of
from hetcd_xr.read.variables import images_of

from ..helpers import pair, write, write_shapes

DETECT = "detect before.tif after.tif --modality optical sar"
MARK = "x,y,changed\n500705,4998295,1\n"


def command_on(page):
    return html.unescape(re.search(r"<code[^>]*>(.*?)</code>", Path(page).read_text(), re.S)[1])


@pytest.mark.parametrize("option", ["--examples ", "--mask ", "--exclude area="])
def test_no_output_replaces_a_file_that_was_read(hetcd, option):
    kept = write_shapes(Path("a.gpkg"), [shapely.box(0, 0, 300, 200)], changed=[0]).read_bytes()
    errors = hetcd(f"{DETECT} -o out {option}a.gpkg --vector a.gpkg --overwrite")[2]
    assert "computed from" in errors and Path("a.gpkg").read_bytes() == kept


def test_answers_are_set_aside(result, tmp_path):
    result.hetcd.to_sample(path := tmp_path / "a.csv", size=10)
    result.hetcd.to_sample(path, size=10, overwrite=True)
    path.write_text(answered := path.read_text().replace(",,", ",1,", 1))
    with pytest.warns(HetcdWarning, match="kept as a.answered-1.csv"):
        result.hetcd.to_sample(path, size=10, overwrite=True)
    assert (tmp_path / "a.answered-1.csv").read_text() == answered


def test_a_verdict_goes_by_its_place(result, tmp_path):
    result.hetcd.to_sample(path := tmp_path / "a.csv", size=30)
    head, *rows = (line.split(",") for line in path.read_text().splitlines())
    rows = [[*row[:3], str(i % 2), row[4]] for i, row in enumerate(rows)]
    path.write_text("\n".join(map(",".join, [head, *rows])))
    expected = result.hetcd.estimate(path)
    anew = [[str(i), *row[1:]] for i, row in enumerate(rows[::-1], 1)]
    path.write_text("\n".join(map(",".join, [head, *anew])))
    with pytest.warns(HetcdWarning, match="numbered anew"):
        assert result.hetcd.estimate(path) == expected


def test_a_stored_result_finds_its_images_and_tells_of_a_difference(hetcd, example):
    pair("before.tif", "after.tif").isel(x=slice(40, 300)).hetcd.detect().hetcd.to_cog("out")
    assert hetcd_xr.open_result("out").hetcd.plot().axes[1].get_title() == "After (sar)"
    write("after.tif", example.after[:, ::-1])
    with pytest.warns(HetcdWarning, match="after.tif was modified or replaced"):
        hetcd_xr.open_result("out").hetcd.plot()


def test_the_pages_command_drops_a_threshold_that_examples_make_void(result, tmp_path):
    result.hetcd.revise(threshold=2, min_area=9).hetcd.to_html(tmp_path / "a.html")
    assert command_on(tmp_path / "a.html").endswith("['marks.geojson']).hetcd.revise(min_area=9)")


def test_the_pages_command_for_a_result_without_a_record(example, tmp_path):
    result = example.hetcd.detect(expect="darker", min_area=9)
    del result.attrs["record"]
    result.hetcd.revise(min_area=20).hetcd.to_html(tmp_path / "a.html")
    detect, revise = command_on(tmp_path / "a.html").split(".hetcd.")[1:]
    assert all(word in detect for word in ("expect='darker'", "min_area=9", "examples="))
    assert revise == "revise(min_area=20)"


def test_the_pages_command_never_writes_a_series_into_one_dates_folder(hetcd):
    dates = "2023-09-07=after.tif 2023-09-13=after.tif"
    hetcd(f"detect before.tif {dates} --modality optical sar -o out")
    hetcd_xr.open_result("out/2023-09-07").hetcd.to_html("a.html")
    assert "open_series" in command_on("a.html") and "--overwrite" not in command_on("a.html")


def test_the_pages_command_repeats_the_run_with_the_marks(hetcd, example):
    write("it's (new).tif", example.after)
    options = "--bands-before 1,2 --exclude 'big river=truth.tif>0' --min-area '1 ha' --no-register"
    hetcd(
        f'detect before.tif "it\'s (new).tif" --modality optical sar {options} '
        "-o out --report a.html"
    )
    first, mark = (
        hetcd_xr.open_result("out").attrs,
        {"type": "Point", "coordinates": [15.01, 45.138]},
    )
    feature = {"type": "Feature", "properties": {"changed": 1}, "geometry": mark}
    Path("marks.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": [feature]})
    )
    code, out, errors = hetcd(command_on("a.html").removeprefix("hetcd "))
    assert code == 0 and "Used:    1 examples" in out, errors
    second = hetcd_xr.open_result("out").attrs
    assert json.loads(second["record"])["opened"] == json.loads(first["record"])["opened"]
    assert second["min_area"] == first["min_area"] > 1

    pair("before.tif", "after.tif").hetcd.detect("mad", min_area=7).hetcd.to_html("b.html")
    exec(command_on("b.html"), names := {"hetcd_xr": hetcd_xr})
    assert {"method": "mad", "min_area": 7}.items() <= names["result"].attrs.items()
    assert "examples" in names["result"].attrs


def test_resume_finishes_the_polygons_and_the_report(hetcd):
    line = f"{DETECT} -o out --vector a.gpkg --report a.html"
    hetcd(line)
    Path("a.html").unlink()
    stamp = Path("out/change.tif").stat().st_mtime_ns
    assert hetcd(f"{line} --resume")[0] == 0 and Path("a.html").exists()
    assert Path("out/change.tif").stat().st_mtime_ns == stamp
    assert "exists" in hetcd(f"{line} --resume --expect darker")[2]


@pytest.mark.parametrize(
    "url",
    [
        "https://SECRET@host/a.tif",
        "https://me@example.org:SECRET@host/a.tif",
        "https://me:a/SECRET@host/a.tif",
        "https://host/a.tif?sig=a,SECRET&x=1",
        "https://host/a.tif#token=SECRET",
    ],
)
def test_no_secret_is_left_in_a_url(url):
    assert redacted(f"Cannot read {url}.") == "Cannot read https://host/a.tif."


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("x,y,changed\n", "no mark"),
        (MARK + "500705,4998295,0\n", "both as changed and as unchanged"),
        ('x,y,changed,note\n500705,4998295,1,"open\n500805,4998295,0,dry\n', "not closed"),
    ],
)
def test_no_mark_is_lost_in_silence(example, tmp_path, text, told):
    (tmp_path / "a.csv").write_text(text)
    # The tests turn warnings into errors.
    with pytest.raises((HetcdWarning, HetcdError), match=told):
        example.hetcd.fit("mad", examples=tmp_path / "a.csv")


def test_a_slice_of_a_pair_still_reads_from_its_files(hetcd, example):
    part = pair("before.tif", "after.tif").isel(y=slice(20, 90), x=slice(100, 333))
    assert all(source_of(image.data) for image in images_of(part))
    np.testing.assert_array_equal(images_of(part)[1].data, example.after[:, 20:90, 100:333])


def changed_pixels(folder):
    return int(pair(folder / "before.tif", folder / "after.tif").hetcd.detect().change.sum())


def test_more_places_than_threads(hetcd, tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with Client(processes=False, n_workers=1, threads_per_worker=1, **options) as client:
        futures = client.map(changed_pixels, [tmp_path] * 2, pure=False)
        found = [future.result(timeout=120) for future in futures]
    assert found == [changed_pixels(tmp_path)] * 2
