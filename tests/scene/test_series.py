"""Several dates against one image before."""

import dask.local
import numpy as np
import pytest
import xarray as xr

import hetcd_xr
from hetcd_xr import HetcdError, HetcdWarning
from hetcd_xr.store.zarr import _Chunks

from ..helpers import MODALITY, kappa, landscape, pair, write

DATES = ["2023-09-01", "2023-09-07", "2023-09-13"]
ROWS, COLUMNS = np.indices((200, 240))
FLOODS = [
    ROWS < 0,
    (COLUMNS > 60) & (COLUMNS < 120),
    (COLUMNS > 60) & (COLUMNS < 120) & (ROWS > 99),
]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Dry, flooded, and half drained. The last pass misses the east."""
    folder, (optical, radar) = tmp_path_factory.mktemp("series"), landscape((200, 240))
    passes = [np.where(flood, radar / 25, radar) for flood in FLOODS]
    passes[2][:, 200:] = np.nan
    names = (folder / f"radar_{date.replace('-', '')}.tif" for date in DATES)
    return write(folder / "optical.tif", optical), list(map(write, names, passes))


def detected(before, after, **options):
    series = hetcd_xr.open_series(before, after, modality=MODALITY)
    return series.hetcd.detect(expect="darker", **options)


@pytest.fixture(scope="module")
def series(files):
    return detected(files[0], files[1][::-1], tile_size=128).persist()


def test_each_date_is_its_pairs_map_and_the_layers_follow(files, series):
    plain = hetcd_xr.open_series(*files, modality=MODALITY).hetcd.detect()
    alone = pair(files[0], files[1][1]).hetcd.detect()
    np.testing.assert_array_equal(plain.change.sel(time=DATES[1]), alone.change)
    change = series.change.values
    assert change[0].mean() < 0.01 and kappa(change[2], FLOODS[2]) > 0.9
    np.testing.assert_array_equal(series.changed_count, (change == 1).sum(0))
    np.testing.assert_array_equal(series.observed_count, 3 - (COLUMNS >= 200))
    dated = np.where(change == 1, series.time.values[:, None, None], np.datetime64("NaT"))
    np.testing.assert_array_equal(series.first_changed, np.fmin.reduce(dated))
    np.testing.assert_array_equal(series.last_changed, np.fmax.reduce(dated))


def test_dates_come_from_a_mapping_or_a_cube(files, series):
    layers = [pair(files[0], path).after for path in files[1]]
    cube = xr.concat(layers, "time").assign_coords(time=np.array(DATES, "M8[ns]"))
    for after in (dict(zip(DATES, files[1], strict=True)), cube):
        assert detected(files[0], after, tile_size=128).change.equals(series.change)
    with pytest.raises(HetcdError, match=r"Nothing tells the date of .*optical.tif.*=IMAGE"):
        detected(files[0], [files[0]])
    with pytest.raises(HetcdError, match="Two images after are of 2023-09-01"):
        detected(files[0], files[1][:1] * 2)


@pytest.mark.parametrize("name", ["to_zarr", "to_cog"])
def test_it_is_stored_and_a_dropped_date_leaves_the_layers(series, tmp_path, name):
    getattr(series.sel(time=DATES[::2]).hetcd, name)(tmp_path / "out")
    stored = hetcd_xr.open_result(tmp_path / "out")
    np.testing.assert_array_equal(stored.change, series.change[::2])
    np.testing.assert_array_equal(stored.changed_count, (series.change[::2] == 1).sum("time"))
    assert stored.sel(time=DATES[2]).hetcd.evaluate(FLOODS[2])["kappa"] > 0.9


def test_an_interrupted_series_resumes(files, series, tmp_path, monkeypatch):
    written, original = [], _Chunks.__call__

    def failing(*arguments):
        written.append(1)
        return original(*arguments) if len(written) != 11 else 1 / 0

    monkeypatch.setattr(_Chunks, "__call__", failing)
    with pytest.raises(ZeroDivisionError):
        detected(*files, tile_size=128).hetcd.to_zarr(tmp_path / "a.zarr")
    detected(*files, tile_size=128).hetcd.to_zarr(tmp_path / "a.zarr", resume=True)
    assert len(written) == 16 + 1
    np.testing.assert_array_equal(hetcd_xr.open_result(tmp_path / "a.zarr").change, series.change)


def test_a_date_with_nothing_to_see_is_named_and_stops_no_other(files, tmp_path):
    blank = write(tmp_path / "20230920.tif", np.full((200, 240), np.nan, "f4"))
    with pytest.warns(HetcdWarning, match="2023-09-20: This date has no map"):
        found = detected(files[0], [files[1][1], blank])
    assert (found.doubt != "").values.tolist() == [False, True] and found.observed_count.max() == 1


def test_an_example_may_carry_a_date(files, tmp_path):
    (tmp_path / "a.csv").write_text(f"x,y,changed,date\n500605,4998295,1,{DATES[0]}\n")
    found = detected(*files, examples=tmp_path / "a.csv")
    assert found.change[:, 20, 20].values.tolist() == [1, 0, 0]


def test_its_table_figure_and_report(series, tmp_path):
    table = series.hetcd.summary()
    assert [f"{day:%F}" for day in table.index] == DATES
    np.testing.assert_allclose(table.changed, (series.change == 1).sum(["y", "x"]) * 100, rtol=0.01)
    np.testing.assert_allclose(
        series.hetcd.plot().axes[1].lines[0].get_ydata(), table.changed / 1e6
    )
    series.hetcd.to_html(tmp_path / "a.html")
    assert 'id="date" type="range" min="0" max="2" value="1"' in (tmp_path / "a.html").read_text()
    with pytest.raises(HetcdError, match="takes one date"):
        series.hetcd.to_vector(tmp_path / "a.gpkg")


@pytest.mark.parametrize("stored", [False, True])
def test_no_map_waits_whole_for_the_layers_over_time(files, tmp_path, monkeypatch, stored):
    """There are 56 tiles. A blank date and a stored one can each be read apart from the others."""
    blank = write(tmp_path / "blank.tif", np.full((200, 240), np.nan, "f4"))
    after = dict(zip(DATES, [files[1][0], blank, files[1][1]], strict=True))
    with pytest.warns(HetcdWarning, match="no map"):
        series = hetcd_xr.open_series(files[0], after, modality=MODALITY, register=False)
        result = series.hetcd.detect("mad", tile_size=32)
    if stored:
        result.hetcd.to_zarr(tmp_path / "first.zarr")
        result = hetcd_xr.open_result(tmp_path / "first.zarr")
    waiting, finish = [], dask.local.finish_task

    def counted(graph, key, state, *others):
        waiting.append(
            sum(getattr(each, "shape", ())[-2:] == (32, 32) for each in state["cache"].values())
        )
        return finish(graph, key, state, *others)

    monkeypatch.setattr(dask.local, "finish_task", counted)
    with dask.config.set(scheduler="synchronous"):
        result.hetcd.to_zarr(tmp_path / "second.zarr")
    assert 0 < max(waiting) < 25
