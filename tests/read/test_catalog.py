"""Passes from an imitation of a STAC API on loopback."""

import json
import pickle
from urllib.request import urlopen

import numpy as np
import pystac
import pytest
import shapely
from rasterio.warp import transform_bounds

import hetcd_xr
from hetcd_xr import HetcdError
from hetcd_xr.remote import providers, tokens

from ..helpers import CRS, TRANSFORM, kappa, write
from ..webserver import serving

OPTICAL, RADAR = "sentinel-2-l2a", "sentinel-1-rtc"


def bounds(left=0, right=360, inset=0):
    corners = (*(TRANSFORM @ (left + inset, 300 - inset)), *(TRANSFORM @ (right - inset, inset)))
    return transform_bounds(CRS, "EPSG:4326", *corners)


BOX = bounds(inset=20)


@pytest.fixture(scope="module")
def api(example, tmp_path_factory):
    """Yield the URL and the items. The pass of 1 September is cloudy only over the box."""
    folder, items = tmp_path_factory.mktemp("api"), {}
    for name in ("plain", "signed"):
        (folder / name).mkdir()

    def add(name, collection, time, layers, facts, columns=(0, 360), home="plain"):
        assets = {}
        for key, values in layers.items():
            grid = TRANSFORM @ TRANSFORM.translation(columns[0], 0)
            write(folder / home / f"{name}-{key}.tif", values[:, slice(*columns)], grid)
            assets[key] = {"href": f"{url}/{home}/{name}-{key}.tif", "type": "image/tiff"}
        items[name] = {
            **{"type": "Feature", "stac_version": "1.0.0", "id": name, "collection": collection},
            "geometry": shapely.geometry.mapping(shapely.box(*bounds(*columns))),
            "bbox": bounds(*columns),
            "properties": {"datetime": f"2023-{time}:00Z", **facts},
            "assets": assets,
            "links": [],
        }

    counts = dict(
        zip(("B04", "B03", "B02"), example.before.values.astype("u2") * 10 + 1000, strict=True)
    )
    s2 = {"platform": "sentinel-2a", "s2:processing_baseline": "05.09", "eo:cloud_cover": 5}
    clear, cloud = ({"SCL": np.full((300, 360), code, "u1")} for code in (4, 9))
    with serving(folder) as url, pytest.MonkeyPatch.context() as patch:
        patch.setenv("no_proxy", "127.0.0.1")
        add("cloudy", OPTICAL, "09-01T10:00", counts | cloud, s2)
        add("old", OPTICAL, "08-22T10:00", counts | clear, s2)
        add("west", OPTICAL, "08-27T10:00", counts | clear, s2, (0, 200))
        add("east", OPTICAL, "08-27T10:01", counts | clear, s2, (180, 360))
        passes = {
            "same": ("08-26", 7),
            "other": ("09-02", 80),
            "flood": ("09-07", 7),
            "late": ("09-14", 80),
        }
        for name, (day, orbit) in passes.items():
            facts = {"sar:polarizations": ["VV"], "sat:relative_orbit": orbit}
            add(name, RADAR, f"{day}T05:00", {"vv": example.after.values[0]}, facts)
        add(
            "signed",
            "private",
            "09-07T05:00",
            {"vv": example.after.values[0]},
            facts,
            home="signed",
        )
        root = {"type": "Catalog", "stac_version": "1.0.0", "id": "mock", "description": "A mock"}
        root["conformsTo"] = [
            f"https://api.stacspec.org/v1.0.0/{c}" for c in ("core", "item-search")
        ]
        root["links"] = [
            {
                "rel": "search",
                "href": f"{url}/search",
                "method": "POST",
                "type": "application/geo+json",
            }
        ]
        (folder / "root.json").write_text(json.dumps(root))
        (folder / "items.json").write_text(json.dumps(list(items.values())))
        yield url, items


def find(url, date="2023-09-06", before=OPTICAL, after=RADAR):
    return hetcd_xr.find_pair(f"{url}/root.json", bbox=BOX, date=date, before=before, after=after)


def test_the_latest_clear_pass_is_mosaicked_though_the_server_is_busy(api, example):
    urlopen(f"{api[0]}/fail/1/search").close()
    ds = find(api[0])
    assert set(ds.before_items.split(", ")) == {"west", "east"} and ds.after_items == "flood"
    red = example.before[0].sel(x=ds.x, y=ds.y)
    np.testing.assert_allclose(ds.before.sel(band_before="B04"), red / 1000, atol=1e-6)
    result = ds.hetcd.detect()
    assert result.after_items == "flood" and ds.sizes["x"] < 330
    assert kappa(result.change.values, example.truth.sel(x=ds.x, y=ds.y).values) > 0.75


def test_radar_twice_keeps_to_one_orbit(api):
    assert find(api[0], before=RADAR).before_items == "same"


def test_when_nothing_fits_the_nearest_date_is_named(api):
    with pytest.raises(HetcdError, match=f"{RADAR} has no pass.*nearest is of 2023-09-14"):
        find(api[0], "2024-01-01")


def test_the_command_prints_its_choice(api, hetcd):
    place = f"--bbox {' '.join(map(str, BOX))} --date 2023-09-06"
    code, out, _ = hetcd(f"detect {OPTICAL} {RADAR} --catalog {api[0]}/root.json {place} -o out")
    assert code == 0 and "After:   flood: sar, band vv" in out
    assert hetcd("sample out a.geojson --size 10 --report a.html")[0] == 0


def test_a_token_is_renewed_in_mid_run_and_never_kept(api, example, monkeypatch):
    url, items = api
    monkeypatch.setattr(providers, "BLOB", r"http://127.0.0.1:(\d+)/(signed)/")
    monkeypatch.setenv("PC_SDK_SAS_URL", f"{url}/token")
    home = [{"rel": "root", "href": providers.PROVIDERS["planetary-computer"].url}]
    ds = hetcd_xr.open_pair(
        pystac.Item.from_dict(items["old"]), items["signed"] | {"links": home}, register=False
    )
    first = tokens.signature(service := f"{url}/token/{url.rpartition(':')[2]}/signed")
    urlopen(f"{url}/expire").close()
    np.testing.assert_array_equal(ds.after, example.after)
    assert tokens.signature(service) != first and b"SECRET" not in pickle.dumps(ds)


@pytest.mark.parametrize(
    ("href", "message"),
    [("s3://eodata/a.tif", "only to an account"), ("s3://sentinel-s1-l1c/a.tif", "pays Amazon")],
)
def test_an_account_or_a_fee_is_named_before_any_request(href, message, monkeypatch):
    for name in ("AWS_ACCESS_KEY_ID", "AWS_PROFILE", "AWS_REQUEST_PAYER"):
        monkeypatch.delenv(name, raising=False)
    with pytest.raises(HetcdError, match=message):
        providers.asset_at(href, {"properties": {}}, {}, None)
