"""The report, in a real browser."""

import json
import os
import shutil

import numpy as np
import pytest
from playwright.sync_api import Error, sync_playwright
from scipy import ndimage

import hetcd_xr
from hetcd_xr.scene.apply import TileDetector

from ..helpers import TRANSFORM, kappa

HOSTILE = "</script><img src=x onerror=alert(1)>{{ 7 * 7 }}"


@pytest.fixture(scope="module")
def report(example, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    ds = example.assign_coords(band_after=[HOSTILE]).assign_attrs(source_before=HOSTILE)
    result = ds.hetcd.detect(kinds=True).assign_attrs(note="https://host/a.tif?sig=SECRET")
    result.hetcd.to_html(path, example.truth)
    return path, result.compute()


@pytest.fixture
def page():
    with sync_playwright() as driver:
        try:
            # Chromium's sandbox cannot run as root.
            sandbox = os.name == "posix" and os.geteuid() > 0
            browser = driver.chromium.launch(
                executable_path=shutil.which("chromium"), chromium_sandbox=sandbox
            )
        except Error:
            pytest.skip("no Chromium starts here: install it, or run `playwright install chromium`")
        yield browser.new_page(viewport={"width": 1200, "height": 800})


def test_load_swipe_zoom_and_click_a_patch(report, page):
    path, result = report
    trouble, requests = [], []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda each: trouble.append(each))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    assert page.inner_text("h1") == f"{int(result.change.sum()) / 1e4:.2f} km² changed"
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
    assert "0 m² changed" in path.read_text(encoding="utf-8")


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
    for verdict, button in enumerate(("#unchanged", "#changed")):
        page.click(button)
        wrong = (first != truth) & ndimage.binary_erosion(truth == verdict, iterations=4)
        for row, column in rng.choice(np.argwhere(wrong[60:200, 40:-40]), 8) + np.array([60, 40]):
            x, y = (np.array([column, row]) + 0.5) * frame["width"] / 360
            page.mouse.click(frame["x"] + x, frame["y"] + y)
            clicks.append((*(TRANSFORM @ (column + 0.5, row + 0.5)), verdict))
    page.keyboard.press("n")
    page.keyboard.press("u")
    assert page.inner_text("#marked") == "New marks: 8 changed, 9 unchanged."
    page.keyboard.press("z")
    assert len(saved(page, lambda: page.keyboard.press("s"))) == 16

    command = page.inner_text("#command")
    second = run(command.removeprefix("hetcd "))
    assert kappa(second, truth) > kappa(first, truth) + 0.1
    used = json.loads(hetcd_xr.open_result("out").attrs["examples"])
    np.testing.assert_allclose(np.sort(used, 0), np.sort(clicks, 0), rtol=0, atol=10)
    assert "already uses 16" in page.inner_text("main") and page.inner_text("#command") == command
    page.keyboard.press("c")
    assert len(saved(page, lambda: page.click("#save"))) == 17 and not trouble


def test_judge_a_sample_by_keyboard_and_estimate(hetcd, page, tmp_path, monkeypatch):
    hetcd("detect before.tif after.tif --modality optical sar -o out")
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    assert hetcd("sample ../out points.geojson --size 12 --report check.html")[0] == 0
    page.goto((tmp_path / "elsewhere/check.html").as_uri())
    assert page.locator("img").first.evaluate("image => image.naturalWidth") == 129
    for key in [*"cu" * 6, "ArrowLeft", "u"]:
        page.keyboard.press(key)
    points = saved(page, lambda: page.keyboard.press("s"))
    assert [point["properties"]["changed"] for point in points] == [1, 0] * 5 + [0, 0]
    assert "12 judged, 0 blank" in hetcd("estimate ../out points.geojson")[1]

    (tmp_path / "after.tif").rename("moved.tif")
    assert "--images" in hetcd("sample ../out b.csv --report b.html")[2]
    assert hetcd("sample ../out b.csv --report b.html --images ../before.tif moved.tif")[0] == 0
