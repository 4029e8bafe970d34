"""A GRD of a mountain, seen from a straight orbit whose geometry is plain to work out."""

import numpy as np
import pytest
from affine import Affine
from pyproj import Transformer
from rasterio.control import GroundControlPoint
from scipy import ndimage

from hetcd_xr import HetcdError, HetcdWarning

from ..helpers import CRS, TRANSFORM, pair, write
from .products import put

TO_EARTH, TO_DEGREES = (
    Transformer.from_crs(CRS, to, always_xy=True).transform for to in ("EPSG:4978", "EPSG:4326")
)
X, Y = TRANSFORM @ (150, 150)
MIDDLE = np.array(TO_EARTH(X, Y, 0))
EAST, NORTH, UP = ((np.array(TO_EARTH(*np.add((X, Y, 0), step))) - MIDDLE) for step in np.eye(3))
EAST, NORTH, UP = (axis / np.linalg.norm(axis) for axis in (EAST, NORTH, UP))
# EGM96 lies about this many metres above the ellipsoid at 45 N, 15 E.
SPEED, SIDE, GEOID = 7000, 600, 45
START = MIDDLE + 7e5 * UP - 5.5e5 * EAST - 3000 * NORTH
NEAREST, STRETCH = np.hypot(7e5, 5.5e5) - 2300, np.hypot(7e5, 5.5e5) / 5.5e5
TARGETS = np.array([(150, 150), (110, 190), (200, 90), (40, 40), (260, 250)])


def seen(x, y, height):
    """Return the line, the pixel and the direction to the satellite."""
    ground = np.stack(TO_EARTH(x, y, height), axis=-1) - START
    along = ground @ NORTH
    sight = along[..., None] * NORTH - ground
    slant = np.linalg.norm(sight, axis=-1)
    return along / 10, (slant - NEAREST) * STRETCH / 10, sight / slant[..., None]


def hill(x, y):
    return 300 + 300 * np.exp(-((x - X) ** 2 + (y - Y) ** 2) / (2 * 500**2))


def wall(x, y):
    """A plateau from north to south, 400 m high and as wide, with cliffs."""
    return 300 + np.clip(2400 - 10 * np.abs(x - X), 0, 400) + 0 * y


def tag(name, *content):
    return f"<{name}>{''.join(map(str, content))}</{name}>"


def annotation(points):
    def stamp(seconds):
        return np.datetime64("2024-05-09T05:00:00") + np.timedelta64(seconds, "s")

    def state(t):
        position = map(tag, "xyz", START + SPEED * t * NORTH)
        return tag("orbit", tag("time", stamp(t)), tag("position", *position))

    conversion = tag("sr0", NEAREST), tag("srgrCoefficients", f"0 {STRETCH}")
    conversions = (
        tag("coordinateConversion", tag("azimuthTime", stamp(t)), *conversion) for t in (0, 1)
    )
    timing = {
        "productFirstLineUtcTime": stamp(0),
        "azimuthTimeInterval": 10 / SPEED,
        "rangePixelSpacing": 10,
    }
    return tag(
        "product",
        tag("imageInformation", *map(tag, timing, timing.values())),
        tag("orbitList", *map(state, range(-40, 50, 10))),
        tag("coordinateConversionList", *conversions),
        *(
            tag("geolocationGridPoint", *map(tag, ("longitude", "latitude", "height"), p))
            for p in points
        ),
    )


def scene(folder, relief):
    """Write an optical image, a GRD of even ground with targets, and heights above the geoid."""
    x, y = TRANSFORM @ np.meshgrid(*[np.arange(-60, 360, 0.25)] * 2)
    heights = relief(x, y) + GEOID
    lines, pixels, sight = seen(x, y, heights)
    south, east = np.gradient(heights, 2.5)
    # Each piece of ground returns in proportion to the area that it shows to the radar.
    shown = np.maximum(sight @ UP - east * (sight @ EAST) + south * (sight @ NORTH), 0)
    edges = [np.arange(SIDE + 1) - 0.5] * 2
    power = (
        ndimage.uniform_filter(
            np.histogram2d(lines.ravel(), pixels.ravel(), edges, weights=shown.ravel())[0], 3
        )
        / 100
    )
    spots = TRANSFORM @ (TARGETS.T[::-1] + 0.5)
    for line, pixel in zip(*seen(*spots, relief(*spots) + GEOID)[:2], strict=True):
        power += 40 * np.exp(-((np.indices(power.shape).T - (line, pixel)) ** 2).sum(-1).T / 3)

    x, y = (a.ravel() for a in TRANSFORM @ np.meshgrid(*[np.linspace(-40, 340, 4)] * 2))
    points = np.transpose([*TO_DEGREES(x, y), heights := relief(x, y) + GEOID])
    gcps = list(map(GroundControlPoint, *seen(x, y, heights)[:2], *points.T))
    safe, stem = folder / "S1A_IW_GRDH.SAFE", "s1a-iw-grd-vv-20240509t050000-001"
    gains = tag("pixel", f"0 {SIDE}"), tag("sigmaNought", "1000 1000")
    vectors = (tag("calibrationVector", tag("line", line), *gains) for line in (0, SIDE))
    put(safe / f"annotation/calibration/calibration-{stem}.xml", tag("root", *vectors))
    put(safe / f"annotation/{stem}.xml", annotation(points))
    put(safe / "manifest.safe", "<root/>")
    (safe / "measurement").mkdir()
    counts = (1000 * np.sqrt(power + 1e-3)).astype("u2")
    write(safe / f"measurement/{stem}.tiff", counts, None, "EPSG:4326", gcps=gcps)
    grid = TRANSFORM @ Affine.translation(-100, -100) @ Affine.scale(2)
    dem = write(folder / "dem.tif", relief(*grid @ (np.indices((250, 250))[::-1] + 0.5)), grid)
    return write(folder / "optical.tif", np.random.default_rng(0).random((300, 300))), safe, dem


def radar(optical, safe, dem):
    return pair(optical, safe, grid="before", register=False, dem=dem)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return scene(tmp_path_factory.mktemp("hill"), hill)


def misplacement(power):
    spots, count = ndimage.label(power > 5)
    found = np.array(ndimage.center_of_mass(np.nan_to_num(power), spots, range(1, count + 1)))
    return np.linalg.norm(TARGETS[:, None] - found, axis=2).min(axis=1).max()


def test_a_hill_above_the_geoid_lies_right_and_looks_flat(files):
    ds = radar(*files)
    power = ds.after.values[0]
    assert ds.terrain_geoid_m == pytest.approx(GEOID, abs=1) and misplacement(power) < 0.5
    toward, away, plain = (np.median(power[135:165, x : x + 20]) for x in (90, 190, 0))
    assert (toward, away) == pytest.approx((plain, plain), rel=0.06)
    np.testing.assert_array_equal(ds.after[0, 77:200, 130:], power[77:200, 130:])
    with pytest.warns(HetcdWarning, match="no terrain correction"):
        assert misplacement(radar(*files[:2], None).after.values[0]) > 20


def test_layover_and_shadow_are_left_out(tmp_path):
    """At 38 degrees, a cliff of 400 m lies over 510 m of ground, and shades 310 m."""
    missing = radar(*scene(tmp_path, wall)).after.isnull().values[0].mean(axis=0)
    assert missing[86:168].min() == 1 and missing[172:198].min() == 1
    assert missing[:72].max() == 0 and missing[206:].max() == 0


def test_heights_that_cannot_serve_are_refused(files, tmp_path):
    feet = write(tmp_path / "a.tif", np.full((300, 300), -32768, "i2"))
    with pytest.raises(HetcdError, match="no heights in metres"):
        radar(*files[:2], feet)
    with pytest.raises(HetcdError, match="neither image has"):
        radar(files[0], files[0], files[2])
