"""Write the made-up images and layers that the guides use to the folder ``data``."""

from pathlib import Path

import numpy as np
import shapely
from pyogrio import raw
from scipy import ndimage
from scipy.spatial import KDTree

import hetcd_xr

FOLDER = Path("data")
SCENE = hetcd_xr.example_pair(500).compute()
RANDOM = np.random.default_rng(0)


def save(name, values, bands):
    values = np.reshape(values, (len(bands), 500, 500))
    image = SCENE.truth.expand_dims(band=len(bands)).copy(data=values)
    image.attrs = {"long_name": bands}
    image.rio.to_raster(FOLDER / f"{name}.tif")


def save_shapes(stem, shapes, **fields):
    columns = [np.array(values, object) for values in fields.values()]
    options = {"crs": SCENE.rio.crs.to_wkt(), "geometry_type": shapes[0].geom_type}
    raw.write(FOLDER / f"{stem}.gpkg", shapely.to_wkb(shapes), columns, list(fields), **options)


def flood():
    """A pair, its districts and buildings, how often water was seen, and passes as it drains."""
    radar, changed = SCENE.after.values[0], SCENE.truth.values == 1
    dark = ndimage.uniform_filter(radar, 5) < 0.03
    save("optical", SCENE.before.values, ("red", "green", "blue"))
    save("radar", radar, ("VV",))
    save("truth", SCENE.truth.values, ("truth",))
    save("occurrence", np.uint8(95 * ndimage.binary_opening(dark & ~changed, iterations=2)), ("%",))

    west, south, east, north = SCENE.rio.bounds()
    scene = shapely.box(west, south, east, north)
    towns = shapely.multipoints(RANDOM.uniform((west, south), (east, north), (4, 2)))
    cells = shapely.get_parts(shapely.voronoi_polygons(towns, extend_to=scene))
    save_shapes("districts", cells & scene, name=["Alder", "Birch", "Cedar", "Damson"])
    save_shapes("buildings", shapely.points(RANDOM.uniform((west, south), (east, north), (900, 2))))

    # Dry ground takes the radar of an unchanged pixel that has its colour.
    colours, dry = (
        np.moveaxis(ndimage.uniform_filter(SCENE.before.values, (1, 3, 3)), 0, -1),
        radar.copy(),
    )
    dry[changed] = radar[~changed][KDTree(colours[~changed]).query(colours[changed])[1]]
    depth = ndimage.distance_transform_edt(dark)
    for day, least in {"02": 999, "07": 0, "12": 6, "19": 16, "26": 999}.items():
        values = np.where(changed & (depth > least), radar, dry) * RANDOM.gamma(20, 0.05, dry.shape)
        values[:, 380:] *= np.nan if day == "19" else 1
        save(f"pass_202309{day}", values.astype("f4"), ("VV",))


def fire():
    """Burnt ground is darker in the near infrared, and brighter in the short-wave."""
    red, green, _ = SCENE.before.values.astype("f4")
    bands = np.stack([red, 2.4 * green - 0.6 * red, 1.2 * red + 20])
    rows, columns = np.indices(red.shape)
    rough = 900 * ndimage.gaussian_filter(RANDOM.normal(size=red.shape), 12)
    scar = np.hypot(rows - 170, (columns - 300) / 1.3) + rough < 120
    after = np.where(scar, bands * np.reshape([0.95, 0.5, 1.4], (3, 1, 1)), bands)
    for name, values in (("fire_before", bands), ("fire_after", after)):
        save(name, (values + RANDOM.normal(0, 4, values.shape)).astype("f4"), ("B04", "B08", "B12"))


FOLDER.mkdir(exist_ok=True)
flood()
fire()
