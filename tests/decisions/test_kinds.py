import numpy as np
import pytest
import rasterio
from pyogrio import raw

import hetcd_xr
from hetcd_xr.decisions.kinds import _descriptions

from ..helpers import pair
from ..methods.test_fusion import landscape


@pytest.fixture(scope="module")
def scene():
    return hetcd_xr.example_pair().compute()


@pytest.fixture(scope="module")
def found(scene):
    return scene.hetcd.detect(kinds=True).compute()


def test_a_flood_and_new_buildings_are_two_kinds(scene, found):
    kind, built = found.kind.values, (scene.after.values[0] > 0.2) & (scene.truth.values == 1)
    np.testing.assert_array_equal(kind > 0, found.change == 1)
    assert (kind[built] == 2).mean() > 0.95 and (kind == 1).sum() > (kind == 2).sum()
    assert "much darker in vv" in found.kind_1 and "brighter in vv" in found.kind_2
    assert "kind_3" not in found.attrs


def test_no_two_kinds_read_alike():
    before, after = np.array([[-1.0], [-2.0], [1.0]]), np.array([[2.0], [4.0], [-1.0]])
    texts = _descriptions(before, after, ["VV"])
    assert len(set(texts)) == 3 and texts[2].startswith("darker in VV than similar ground")


def test_kinds_are_the_same_in_every_tile(scene, found):
    assert (scene.hetcd.detect(kinds=True, tile_size=128).kind == found.kind).mean() > 0.999


def test_change_that_the_sample_never_saw_gets_a_kind():
    optical, radar = landscape((300, 300))
    model = pair(optical, radar).hetcd.fit()
    assert not pair(optical, radar).hetcd.detect(model, kinds=True).kind.any()
    radar[100:180, 100:180] /= 40
    found = pair(optical, radar).hetcd.detect(model, kinds=True).compute()
    assert found.change[110:170, 110:170].mean() > 0.5 and (found.kind == found.change).all()


def test_kinds_reach_every_output(found, tmp_path):
    for method, name in (("to_cog", "cogs"), ("to_zarr", "out.zarr")):
        getattr(found.hetcd, method)(tmp_path / name)
        stored = hetcd_xr.open_result(tmp_path / name)
        np.testing.assert_array_equal(stored.kind, found.kind)
        assert stored.kind.flag_meanings == found.kind.flag_meanings
    with rasterio.open(tmp_path / "cogs/kind.tif") as file:
        assert len({file.colormap(1)[value] for value in range(3)}) == 3
    rasterio.shutil.copy(tmp_path / "cogs/kind.tif", tmp_path / "seen.vrt", driver="VRT")
    assert f"<Category>{found.kind_2}<" in (tmp_path / "seen.vrt").read_text()
    stored.hetcd.to_vector(tmp_path / "out.gpkg")
    meta, _, _, columns = raw.read(str(tmp_path / "out.gpkg"))
    assert set(columns[list(meta["fields"]).index("kind_name")]) == {found.kind_1, found.kind_2}
    legend = stored.hetcd.plot().axes[-1].get_legend()
    assert legend.get_texts()[0].get_text() == found.kind_1
