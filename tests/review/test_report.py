"""The report, in a real browser."""

import json

import numpy as np
import pytest
import shapely
from scipy import ndimage

import hetcd_xr
from hetcd_xr.scene.apply import TileDetector

from ..helpers import TRANSFORM, kappa, write_shapes
from .conftest import answer

HOSTILE = "</script><img src=x onerror=alert(1)>{{ 7 * 7 }}"


@pytest.fixture(scope="module")
def report(example, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    ds = example.assign_coords(band_after=[HOSTILE]).assign_attrs(source_before=HOSTILE)
    result = ds.hetcd.detect(kinds=True).assign_attrs(note="https://host/a.tif?sig=SECRET")
    result.hetcd.to_html(path, example.truth)
    return path, result.compute()


def test_load_swipe_zoom_and_click_a_patch(report, page):
    path, result = report
    trouble, requests = [], []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda each: trouble.append(each))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    area = f"{int(result.change.sum()) / 1e4:.2f} km²"
    assert page.inner_text("#finding").startswith(f"Changed: {area}, or ")
    assert not page.is_visible("#changed") and not page.is_visible(".patch")
    assert HOSTILE in page.inner_text("main") and "Kappa" in page.inner_text("main")
    assert page.inner_text("#position").startswith("45.1")

    def clip():
        return page.locator(".leaflet-after-pane").evaluate("pane => pane.style.clipPath")

    before = clip()
    page.mouse.move(400, 600)
    page.mouse.down()
    page.mouse.move(200, 600)
    page.mouse.up()
    assert clip() != before and float(page.input_value("#swipe")) == pytest.approx(25, abs=2)

    for _ in range(15):
        page.press("#swipe", "ArrowRight")
    assert float(page.input_value("#swipe")) > 97

    def wait_for_another(selector, action):
        text = page.inner_text(selector)
        action()
        page.locator(selector).filter(has_not_text=text).wait_for()

    wait_for_another(".leaflet-control-scale", lambda: page.click(".leaflet-control-zoom-in"))
    wait_for_another("#position", lambda: page.locator(".patch").last.dispatch_event("click"))
    assert not trouble
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]


def test_no_signature_and_no_markup_get_in(report):
    text = report[0].read_text(encoding="utf-8")
    assert "SECRET" not in text and HOSTILE not in text and "https://host/a.tif" in text


def test_a_stored_a_quiet_and_an_existing_report(example, result, tmp_path):
    result.hetcd.to_cog(tmp_path)
    stored, path = hetcd_xr.open_result(tmp_path), tmp_path / "a.html"
    stored.hetcd.to_html(path, pair=example)
    assert 'id="swipe"' in path.read_text(encoding="utf-8")
    with pytest.raises(FileExistsError):
        stored.hetcd.to_html(path)
    stored.assign(change=stored.change * 0).hetcd.to_html(path, overwrite=True)
    assert "Changed: 0 m²" in path.read_text(encoding="utf-8")


def test_a_lazy_result_is_computed_once(example, tmp_path, monkeypatch):
    calls, original = [], TileDetector.__call__
    monkeypatch.setattr(TileDetector, "__call__", lambda *args: calls.append(1) or original(*args))
    example.hetcd.detect(tile_size=200).hetcd.to_html(tmp_path / "a.html")
    assert len(calls) == 4


def saved(page, action):
    with page.expect_download() as download:
        action()
    download.value.save_as(download.value.suggested_filename)
    with open(download.value.suggested_filename) as file:
        return json.load(file)["features"]


def test_click_save_run_and_see_the_map_improve(hetcd, example, page, tmp_path):
    def run(line):
        code, _, errors = hetcd(line)
        assert code == 0, errors
        page.goto((tmp_path / "a.html").as_uri())
        return hetcd_xr.open_result("out").change.values

    truth, trouble = example.truth.values, []
    page.on("pageerror", lambda error: trouble.append(error))
    first = run("detect before.tif after.tif --modality optical sar -m mad -o out --report a.html")
    frame, rng = (
        page.locator(".leaflet-before-pane img").first.bounding_box(),
        np.random.default_rng(0),
    )
    clicks = []
    page.click("#correct summary")
    for verdict, button in enumerate(("#unchanged", "#changed")):
        page.click(button)
        wrong = (first != truth) & ndimage.binary_erosion(truth == verdict, iterations=4)
        apart = np.argwhere(wrong[60:200:9, 40:-40:9]) * 9 + np.array([60, 40])
        for row, column in rng.choice(apart, 8, replace=False):
            x, y = (np.array([column, row]) + 0.5) * frame["width"] / 360
            page.mouse.click(frame["x"] + x, frame["y"] + y)
            clicks.append((*(TRANSFORM @ (column + 0.5, row + 0.5)), verdict))
    page.keyboard.press("n")
    page.keyboard.press("u")
    assert page.inner_text("#marked") == "Marks: 8 changed, 9 unchanged."
    page.keyboard.press("z")
    page.reload()
    assert len(saved(page, lambda: page.keyboard.press("s"))) == 16

    command = page.inner_text("#command")
    second = run(command.removeprefix("hetcd "))
    assert kappa(second, truth) > kappa(first, truth) + 0.1
    used = json.loads(hetcd_xr.open_result("out").attrs["examples"])
    np.testing.assert_allclose(np.sort(used, 0), np.sort(clicks, 0), rtol=0, atol=10)
    assert page.text_content("#marked") == "Marks: 8 changed, 8 unchanged."
    assert "marks.geojson" in command and page.text_content("#command") == command
    page.keyboard.press("c")
    assert len(saved(page, lambda: page.click("#save"))) == 17 and not trouble


def test_judge_a_sample_by_keyboard_and_estimate(hetcd, page, tmp_path, monkeypatch):
    hetcd("detect before.tif after.tif --modality optical sar -o out")
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    assert hetcd("sample ../out points.geojson --size 12 --report check.html")[0] == 0
    page.goto((tmp_path / "elsewhere/check.html").as_uri())
    assert page.locator("img").first.evaluate("image => image.naturalWidth") == 129
    for number, key in enumerate("cu" * 6, 1):
        if number == 7:
            page.reload()
        answer(page, number, key)
    assert page.inner_text("h1") == "All points are judged"
    for key in ("ArrowLeft", "ArrowLeft", "x", "ArrowRight", "ArrowRight"):
        page.keyboard.press(key)
    assert page.inner_text("#verdict").startswith("Still blank: 1")
    page.click("#blanks button")
    answer(page, 11, "u")
    assert page.inner_text("#command") == f"hetcd estimate {tmp_path / 'out'} points.geojson"
    points = saved(page, lambda: page.keyboard.press("s"))
    assert [point["properties"]["changed"] for point in points] == [1, 0] * 5 + [0, 0]
    assert "12 judged, 0 blank" in hetcd("estimate ../out points.geojson")[1]

    (tmp_path / "after.tif").rename("moved.tif")
    assert "--images" in hetcd("sample ../out b.csv --report b.html")[2]
    assert hetcd("sample ../out b.csv --report b.html --images ../before.tif moved.tif")[0] == 0


def test_a_slip_of_the_finger_answers_no_unseen_point(result, page, tmp_path):
    result.hetcd.to_sample(tmp_path / "a.csv", size=10)
    result.hetcd.to_html(tmp_path / "a.html", sample=tmp_path / "a.csv")
    page.set_viewport_size({"width": 375, "height": 700})
    page.goto((tmp_path / "a.html").as_uri())
    page.wait_for_timeout(400)
    page.dblclick("#changed")
    for _ in range(3):
        page.wait_for_timeout(400)
        page.keyboard.down("u")
    assert page.inner_text("#judged") == "2 of 10 judged."
    assert page.locator(".pixel").first.bounding_box()["width"] > 4
    assert page.evaluate("document.documentElement.scrollWidth") == 375


def test_the_later_mark_holds_and_lands_where_the_map_stops(report, page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page.goto(report[0].as_uri())
    for key in ("c", "u", "ArrowRight", "c"):
        page.keyboard.press(key)
    page.wait_for_timeout(400)
    page.keyboard.press("c")
    marks = saved(page, lambda: page.keyboard.press("s"))
    assert [mark["properties"]["changed"] for mark in marks] == [0, 1]
    page.click("#copy")
    assert page.inner_text("#copy") == "Copied"


def test_a_report_to_send_prints_its_map_and_table(result, page, tmp_path):
    halves = [shapely.box(0, 0, 180, 300), shapely.box(180, 0, 360, 300)]
    zones = write_shapes(tmp_path / "zones.gpkg", halves, name=["West", HOSTILE])
    words = {"title": HOSTILE, "label": "Flooded", "credit": "By <b>us</b>"}
    result.hetcd.to_html(tmp_path / "a.html", by=zones, **words)
    page.goto((tmp_path / "a.html").as_uri())
    page.emulate_media(media="print")
    text = page.inner_text("main")
    assert text.count(HOSTILE) == 2 and "Flooded (km²)" in text and "By <b>us</b>" in text
    assert "Correct the map" not in text and not page.is_visible("#map")
    assert page.is_visible("#printed") and page.locator("#printed polyline").count() == 4
