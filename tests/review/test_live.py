"""`review`: its server by plain requests, and its pages in a real browser."""

import io
import json
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import requests

import hetcd_xr
from hetcd_xr.remote.location import Location
from hetcd_xr.review.live import session

from ..helpers import kappa, write
from .conftest import answer

DETECT = "detect before.tif after.tif --modality optical sar"


class Client:
    def __init__(self, url):
        self.root, _, self.token = url.partition("/?token=")
        self.session = requests.Session()
        self.session.trust_env = False

    def __call__(self, path, body=None, headers=None, **query):
        method, query = "GET" if body is None else "POST", {"token": self.token} | query
        return self.session.request(method, self.root + path, query, json=body, headers=headers)

    def mark(self, name, shape, changed, use="example", date=""):
        mark = {"id": name, "shape": shape, "changed": changed, "use": use, "date": date}
        self("/marks", {"add": [mark], "remove": []}).raise_for_status()

    def map(self, **query):
        tile = self("/tiles/change/0/0/0", **query).content
        return np.asarray(PIL.Image.open(io.BytesIO(tile)))[:300, :360]

    def save(self):
        self("/save", {})
        state = self.idle()
        assert state["said"].startswith("Saved") and not state["unsaved"]

    def idle(self):
        while (state := self("/state", date=self.date).json())["progress"] is not None:
            time.sleep(0.05)
        return state

    date = ""


def serving(path="out"):
    return closing(hetcd_xr.open_result(path).hetcd.review())


@pytest.mark.parametrize(("out", "options"), [("out", "--min-area 20"), ("out.zarr", "-m mad")])
def test_the_map_shown_is_the_map_saved_and_that_of_the_commands(hetcd, out, options):
    hetcd(f"{DETECT} -o {out} {options}")
    first = hetcd_xr.open_result(out).change.values
    with serving(out) as review:
        client = Client(review.url)
        np.testing.assert_array_equal(client.map(), first)
        client.mark("a", [[20.5, 30.5]], 1)
        client.mark("b", [[200, 200], [200, 240], [240, 220]], 0)
        client.mark("c", [[100, 10], [100, 60], [140, 60], [140, 10]], 1, "edit")
        client("/threshold", {"threshold": 0.2})
        shown = client.map()
        assert shown[100:140, 10:60].all() and (shown != first).mean() > 0.01
        client.save()
        np.testing.assert_array_equal(review.result.change, shown)
    np.testing.assert_array_equal(hetcd_xr.open_result(out).change, shown)
    assert (
        "Used:    5 examples" in hetcd(f"{DETECT} -o a {options} --examples {out}.marks.geojson")[1]
    )
    hetcd(f"revise a -o b --threshold 0.2 --edits {out}.marks.geojson")
    np.testing.assert_array_equal(hetcd_xr.open_result("b").change, shown)

    with serving(out) as review:
        client = Client(review.url)
        state = client("/state").json()
        assert [mark["id"] for mark in state["marks"]] == list("abc") and not state["unsaved"]
        client("/marks", {"add": [], "remove": list("abc")})
        np.testing.assert_array_equal(client.map(), first)
    with serving(out) as review:
        state = Client(review.url)("/state").json()
        assert state["marks"] == [] and state["unsaved"]


def paused_save(client, monkeypatch, step):
    """Start a save, and pause it before one step. Return a function that lets it finish."""
    owner, name = step
    original, threads = getattr(owner, name), []
    reached, resumed = threading.Event(), threading.Event()

    def paused(*arguments, **options):
        monkeypatch.setattr(owner, name, original)
        threads.append(threading.current_thread())
        reached.set()
        resumed.wait(120)
        return original(*arguments, **options)

    def finish():
        resumed.set()
        threads[0].join()

    monkeypatch.setattr(owner, name, paused)
    client("/save", {})
    assert reached.wait(120)
    return finish


FIRST_STEP, LAST_STEP = (session.Preview, "result"), (session, "open_result")


def test_a_save_that_ends_during_a_request_is_not_told_half_ended(hetcd, monkeypatch):
    hetcd(f"{DETECT} -o out")
    with serving() as review:
        client, names = Client(review.url), Location.names
        client.mark("a", [[20.5, 30.5]], 1, "edit")
        finish = paused_save(client, monkeypatch, LAST_STEP)

        def count_the_tiles(folder):
            monkeypatch.setattr(Location, "names", names)
            finish()
            return names(folder)

        monkeypatch.setattr(Location, "names", count_the_tiles)
        state = client("/state").json()
        assert Location.names is names
        assert state["said"].startswith("Saving") and state["progress"] is not None
        state = client("/state").json()
        assert (state["said"], state["unsaved"], state["saves"]) == ("Saved to out.", False, 1)


@pytest.mark.parametrize("step", [FIRST_STEP, LAST_STEP], ids=["early", "late"])
def test_a_mark_made_during_a_save_is_still_to_be_saved(hetcd, monkeypatch, step):
    hetcd(f"{DETECT} -o out")
    with serving() as review:
        client = Client(review.url)
        client.mark("a", [[20.5, 30.5]], 1, "edit")
        finish = paused_save(client, monkeypatch, step)
        client.mark("b", [[40.5, 30.5]], 1, "edit")
        during = client("/state").json()
        finish()
        after = client.idle()
    with serving() as review:
        reopened = Client(review.url).idle()
    assert len(json.loads(hetcd_xr.open_result("out").attrs["edits"])) == 1
    for state in (reopened, after):
        assert state["unsaved"] and "not saved yet" in state["said"]
    assert during["said"].startswith("Saving")


def test_a_save_that_fails_says_so_and_can_be_tried_again(hetcd, monkeypatch):
    hetcd(f"{DETECT} -o out")
    with serving() as review:
        client, file = Client(review.url), Path("out.marks.geojson")
        client.mark("a", [[20.5, 30.5]], 1, "edit")
        marks = file.read_text()
        file.write_text("{")
        assert "not a file of marks" in client("/save", {}).json()["error"]
        file.write_text(marks)
        assert client("/state").json()["progress"] is None
        with monkeypatch.context() as patch:
            patch.setattr(session.Preview, "result", lambda *_: 1 / 0)
            client("/save", {})
            state = client.idle()
        assert state["unsaved"] and "not saved. division by zero" in state["said"]
        client.save()


def test_the_examples_of_a_run_can_be_removed(hetcd):
    Path("a.csv").write_text("x,y,changed\n500705,4998295,1\n")
    hetcd(f"{DETECT} -o out --examples a.csv")
    with serving() as review:
        client = Client(review.url)
        (mark,) = client("/state").json()["marks"]
        assert mark["shape"] == [pytest.approx([20.5, 30.5], abs=0.01)]
        client("/marks", {"add": [], "remove": [mark["id"]]})
    with serving() as review:
        assert Client(review.url)("/state").json()["marks"] == []


def test_a_mark_of_a_series_is_for_its_date(hetcd):
    hetcd(
        "detect before.tif 2023-09-07=after.tif 2023-09-13=after.tif --modality optical sar -o out"
    )
    with serving() as review:
        client = Client(review.url)
        client.date = "2023-09-13"
        client.mark("a", [[0, 0], [0, 360], [300, 360], [300, 0]], 1, "edit", client.date)
        assert client.map(date="2023-09-13").all() and not client.map(date="2023-09-07").all()
        client.save()
    assert hetcd_xr.open_result("out").change.all(["y", "x"]).values.tolist() == [False, True]
    with pytest.raises(hetcd_xr.HetcdError, match="one date of a series"):
        serving("out/2023-09-07")


def test_only_its_own_page_is_answered(hetcd):
    hetcd(f"{DETECT} -o out")
    with serving() as review:
        client, body = Client(review.url), {"threshold": 1}
        assert review.url.startswith("http://127.0.0.1:") and client("/").ok
        refused = [
            client("/", token=""),
            client("/threshold", body, token="é"),
            client("/", headers={"Host": "example.invalid"}),
            client("/threshold", body, headers={"Origin": "http://example.invalid"}),
        ]
        assert [response.status_code for response in refused] == [403] * 4
        assert client("/before.tif").status_code == 404 and client("/save").status_code == 405
        assert client("/marks", {"add": [{"shape": "x"}], "remove": []}).status_code == 400
        assert not Path("out.marks.geojson").exists()
        port = client.root.rpartition(":")[2]
        assert "is in use" in hetcd(f"review out --port {port} --no-browser")[2]
    Path("after.tif").unlink()
    assert "no longer open" in hetcd("review out --no-browser")[2]


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
def test_ctrl_c_ends_it_cleanly(hetcd):
    hetcd(f"{DETECT} -o out")
    # A test runner in the background may have been started with the signal ignored.
    script = "import signal as s; s.signal(s.SIGINT, s.default_int_handler)\n"
    script += "from hetcd_xr.cli.app import main; main()"
    command = [sys.executable, "-c", script, "review", "out", "--no-browser"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as run:
        assert Client(run.stdout.readline().split()[1])("/").ok
        run.send_signal(signal.SIGINT)
        assert (run.communicate(timeout=60)[1], run.returncode) == ("", 0)


def settled(page, marks):
    page.locator("#marked", has_text=marks).wait_for()
    page.locator("#status", has_text="up to date").wait_for()


def test_a_late_answer_does_not_take_a_click_back(hetcd, page):
    hetcd(f"{DETECT} -o out")
    with serving() as review:
        page.goto(review.url)
        settled(page, "0 changed, 0 unchanged")
        before, held = Client(review.url)("/state").json(), []
        page.route("**/state?*", lambda route: held.append(route), times=1)
        while not held:
            page.wait_for_timeout(50)
        page.keyboard.press("c")
        page.locator("#saved", has_text="not saved yet").wait_for()
        # The page polls again once it has dealt with the late answer. That poll is held too.
        page.route("**/state?*", lambda route: held.append(route))
        with page.expect_request("**/state?*"):
            held[0].fulfill(json=before)
        assert "1 changed" in page.inner_text("#marked") and page.is_disabled("#check")


def test_mend_save_and_check_in_two_tabs(hetcd, example, page, monkeypatch):
    monkeypatch.setattr(session, "_POINTS", 10)
    write("<b>after.tif", example.after)
    hetcd("detect before.tif '<b>after.tif' --modality optical sar -o '<i>out'")
    with serving("<i>out") as review:
        other, trouble, hosts = page.context.new_page(), [], set()
        for tab in (page, other):
            tab.on("pageerror", lambda error: trouble.append(error))
            tab.on("request", lambda request: hosts.add(request.url.split("/")[2]))
            tab.goto(review.url)
            settled(tab, "0 changed, 0 unchanged")
        assert page.inner_text("h1") == "Review <i>out"
        page.click("#unchanged")
        page.mouse.click(200, 200)
        other.keyboard.press("c")
        settled(page, "1 changed, 1 unchanged")
        for selector in ("#area", "#changed", "[value=edit]"):
            page.click(selector)
        for corner in ((500, 150), (600, 150), (550, 250)):
            page.mouse.click(*corner)
        page.keyboard.press("f")
        settled(other, "2 changed, 1 unchanged")
        other.keyboard.press("x")
        settled(other, "1 changed, 1 unchanged")
        other.close()
        page.press("#threshold", "ArrowRight")
        page.locator("#level", has_text="0.").wait_for()
        page.reload()
        settled(page, "1 changed, 1 unchanged")
        assert page.is_disabled("#check")
        page.click("#save")
        page.click("#check")
        for number in range(1, 11):
            if number == 5:
                page.locator("#judged", has_text="4 of").wait_for()
                page.wait_for_load_state("networkidle")
                page.reload()
            answer(page, number, "cu"[number % 2])
        page.locator("#verdict", has_text="With 95% confidence it is between").wait_for()
    assert not trouble and {host for host in hosts if "." in host} == {review.url.split("/")[2]}
    stored = hetcd_xr.open_result("<i>out")
    assert len(json.loads(stored.attrs["edits"])) == 1 and stored.attrs["threshold"] > 0
    assert kappa(stored.change.values, example.truth.values) > 0.5
    assert stored.hetcd.estimate("<i>out.sample.geojson")["points"] == 10
