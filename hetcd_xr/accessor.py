"""``ds.hetcd``, the public methods of a pair, a series and a result.

Each one documents its arguments and passes them on. It imports what it needs when it is called,
which keeps ``import hetcd_xr`` fast.
"""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

# Results are georeferenced through ``.rio``, which programs use without importing it themselves.
import rioxarray  # noqa: F401
import xarray as xr

from .decisions import RULES
from .methods import DETECTORS
from .read.arguments import Modalities, Names, PathLike, Raster

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .geo.result import Result
    from .review.live.server import Review
    from .scene.request import Model, Request

Documented = TypeVar("Documented", bound=Callable[..., object])
_SCORED = ("change", "difference")


def _with_names(function: Documented) -> Documented:
    """Write the names of the methods and of the threshold rules into a docstring."""
    for mark, table in (("{methods}", DETECTORS), ("{rules}", RULES)):
        names = ", ".join(f'``"{name}"``' for name in table)
        function.__doc__ = (function.__doc__ or "").replace(mark, names)
    return function


def _request(function: Any, dataset: xr.Dataset, given: dict[str, Any]) -> "Request":
    """Bundle the arguments of a method, which are `given` as its ``locals()``."""
    from .record.record import Call
    from .scene.request import Request

    named = {key: value for key, value in given.items() if key not in ("self", "parameters")}
    arguments = named | given["parameters"]
    return Request.of(dataset, Call.of(function, **arguments), arguments)


@xr.register_dataset_accessor("hetcd")
class HetcdAccessor:
    """Change detection on a pair, and scoring, plotting and writing on a result."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def register(
        self,
        *,
        before: Names = "before",
        after: Names = "after",
        modality: Modalities = None,
    ) -> xr.Dataset:
        """Move `after` onto `before` if they clearly lie apart, as `open_pair` does by itself.

        Parameters
        ----------
        before, after, modality
            As for `detect`.

        Returns
        -------
        xarray.Dataset
            On the same grid, and lazy. The attributes that begin with ``registration`` say what
            was found.

        Examples
        --------
        >>> import hetcd_xr
        >>> ds = hetcd_xr.example_pair(400)
        >>> moved = ds.assign(after=ds.after.roll(x=7)).hetcd.register()
        >>> round(moved.attrs["registration_shift_pixels"][1])
        -7
        """
        from .read.variables import registered

        return registered(self._dataset, (before, after), modality)

    def fit(
        self,
        method: str = "fusion",
        *,
        before: Names = "before",
        after: Names = "after",
        modality: Modalities = None,
        examples: Any = None,
        kinds: bool = True,
        **parameters: Any,
    ) -> "Model":
        """Learn everything scene-wide from a bounded sample, for `detect` to apply.

        Parameters
        ----------
        method, before, after, modality, examples, **parameters
            As for `detect`.
        kinds
            Also learn the kinds of change, so that `detect` can give them.

        Examples
        --------
        >>> import hetcd_xr
        >>> ds = hetcd_xr.example_pair(200)
        >>> model = ds.hetcd.fit("scem")
        >>> ds.hetcd.detect(model).attrs["method"]
        'scem'
        """
        request = _request(HetcdAccessor.fit, self._dataset, locals())
        from .scene.detection import fit

        return fit(request)

    @_with_names
    def detect(
        self,
        method: "str | Model" = "fusion",
        *,
        before: Names = "before",
        after: Names = "after",
        modality: Modalities = None,
        examples: Any = None,
        tile_size: int | None = None,
        min_area: int | str = 0,
        confidence: bool = False,
        directions: bool = False,
        kinds: bool = False,
        **parameters: Any,
    ) -> xr.Dataset:
        """Find what changed. The fit runs now; the result is computed when it is used.

        Parameters
        ----------
        method
            One of {methods}.
            Given a model from `fit`, nothing is computed.
        before, after
            The variable that holds each image, or a list of variables, one a band.
        modality
            As for `open_pair`. By default, each variable's ``modality`` attribute.
        examples
            Ground that is known to have changed, or not. Ground that looks like it in both images
            follows. Points or polygons with a field ``changed``, as a vector file or GeoDataFrame;
            a CSV of ``longitude,latitude,changed``; a raster of 1, 0, and 255 or no-data where
            unmarked; or a list of these. The threshold of ``difference`` is then 0.
        tile_size
            The side of a task's tile in pixels. By default 2048, or less for small superpixels.
        min_area
            Smaller patches of change are dropped: in pixels, or as in ``"2 ha"`` or ``"500 m2"``.
        confidence
            Add ``confidence``. For fusion it is the probability of change. For other methods, and
            with `examples`, it only ranks the pixels.
        directions
            Add the ``forward`` and ``backward`` difference images of irg-mcs or egsr.
        kinds
            Add ``kind``: 0 unchanged, 1 to K the kinds of change by area, and 255 for no data. The
            attributes ``kind_1`` and so on describe them.
        **parameters
            The method's own, and these:

            expect : str
                ``"darker"`` or ``"brighter"``, for fusion: report only ground that looks so in
                `after`, beside unchanged ground of its kind. A flood in radar is darker.
            superpixel_size : int
                The side of a superpixel in pixels. By default it suits the scene's size.
            superpixels : str or raster
                ``"squares"``, ``"slic"``, ``"gmm"``, or your own label image. By default the
                method's.
            threshold : str or float
                One of {rules}, or a number. By default the method's.
            sensitivity : float
                For fusion, and for the threshold ``"background"``: above 1 misses less, and below
                1 raises fewer false alarms.
            seed : int
                Chooses the sample of a large scene.

        Returns
        -------
        xarray.Dataset
            On the pair's grid: ``difference`` (float32, NaN for no data), ``change`` (uint8: 0,
            1, and 255 for no data), ``excluded`` (why there is no data) and, for methods with
            superpixels, ``superpixel``. Mask 255 before you sum or plot ``change``, as in
            ``result.change.where(result.change != 255)``.

        Examples
        --------
        >>> import hetcd_xr
        >>> result = hetcd_xr.example_pair(200).hetcd.detect(min_area=20, confidence=True)
        >>> list(result)
        ['difference', 'change', 'superpixel', 'confidence', 'excluded']
        """
        request = _request(HetcdAccessor.detect, self._dataset, locals())
        from .scene.detection import detect

        return detect(request)

    def enhance(
        self,
        difference: Raster,
        *,
        before: Names = "before",
        after: Names = "after",
        modality: Modalities = None,
        examples: Any = None,
        tile_size: int | None = None,
        min_area: int | str = 0,
        confidence: bool = False,
        kinds: bool = False,
        **parameters: Any,
    ) -> xr.Dataset:
        """Improve any difference image of this pair with GLGDE, and threshold it.

        Parameters
        ----------
        difference
            One band in which larger is more changed, as an array or a path, on any grid.
        before, after, modality, examples, tile_size, min_area, confidence, kinds, **parameters
            As for `detect`. GLGDE's own parameters are ``smoothness`` and ``width``.

        Examples
        --------
        >>> import hetcd_xr
        >>> ds = hetcd_xr.example_pair(200)
        >>> ds.hetcd.enhance(ds.hetcd.detect("mad").difference).attrs["method"]
        'glgde'
        """
        request = _request(HetcdAccessor.enhance, self._dataset, locals())
        from .scene.detection import detect

        return detect(request)

    def revise(
        self,
        *,
        threshold: float | None = None,
        sensitivity: float | None = None,
        min_area: int | str | None = None,
        edits: Any = None,
        exclude: Mapping[str, Any] | None = None,
    ) -> xr.Dataset:
        """Make another map from a result's own ``difference``, lazily and without the images.

        Parameters
        ----------
        threshold, sensitivity, min_area
            As for `detect`, and with the same map as there. None keeps the result's own.
        edits
            Polygons with a field ``changed`` of 1 or 0, which are painted into the map.
        exclude
            More ground to leave out, as for `open_pair`.

        Returns
        -------
        xarray.Dataset
            A result, or a series. Its attribute ``revised`` says what was done.

        Examples
        --------
        >>> import hetcd_xr
        >>> result = hetcd_xr.example_pair(200).hetcd.detect()
        >>> result.hetcd.revise(min_area="2 ha").attrs["revised"]
        'min_area 2 ha'
        """
        from .record.record import Call
        from .review.revise import Revision, revise

        revision = Revision(threshold, sensitivity, min_area, edits, exclude)
        return revise(self._dataset, revision, Call.of(HetcdAccessor.revise, **vars(revision)))

    def summary(
        self, by: Any = None, *, field: str | None = None, of: Any = None
    ) -> "pd.DataFrame":
        """Tabulate what changed, what did not, and what could not be seen.

        Parameters
        ----------
        by
            The rows: polygons such as districts, or a raster of classes such as land cover. By
            default there is one row for the scene. A series has these rows for each date.
        field
            The field that names the polygons. By default ``name``, or else their numbers.
        of
            What to measure: points or polygons by their number, lines in metres, or a raster, as
            of people, by its sum. By default the ground, in square metres.

        Returns
        -------
        pandas.DataFrame
            With the columns ``changed``, ``unchanged``, ``unobserved`` and ``unit``. Ground that
            was left out, or lies beyond the scene, is unobserved.

        Examples
        --------
        >>> import hetcd_xr
        >>> table = hetcd_xr.example_pair(200).hetcd.detect().hetcd.summary()
        >>> round(float(table.changed.sum() + table.unchanged.sum()) / 1e6, 1)
        4.0
        """
        from .review.summary.table import Summary

        return Summary.of(self._dataset, by, field, of).table

    def review(self, *, pair: xr.Dataset | xr.DataTree | None = None, port: int = 0) -> "Review":
        """Serve a result to this machine's browser, to correct it and to check it.

        Marks go at once to a file beside a stored result, or else into the working folder.

        Parameters
        ----------
        pair
            As for `plot`.
        port
            The port on 127.0.0.1. By default a free one.

        Returns
        -------
        object
            It shows inline in a notebook. Its ``url`` opens the page, its ``result`` is the map
            as it is shown, and ``close()`` stops the server.

        Examples
        --------
        >>> import hetcd_xr
        >>> review = hetcd_xr.example_pair(200).hetcd.detect().hetcd.review()
        >>> review.url.startswith("http://127.0.0.1:")
        True
        >>> review.close()
        """
        from .review.live.server import Review

        return Review(self._dataset, pair, port)

    def evaluate(self, truth: Raster) -> dict[str, float]:
        """Score a result on the pixels that have both a label in the truth and a result.

        Parameters
        ----------
        truth
            An array or a path, on any grid: 0 and 1 with 255 or -1 for unlabelled, 0 and 255,
            1 and 2, or boolean. Or polygons of what changed. Or points or polygons with a field
            ``changed`` of 1 and 0.

        Returns
        -------
        dict
            ``true_positives``, ``false_positives``, ``false_negatives``, ``true_negatives``,
            ``overall_accuracy``, ``kappa``, ``f1``, ``iou``, ``false_alarm_rate``, ``miss_rate``,
            ``roc_auc`` and ``pr_auc`` (average precision). An undefined score is NaN.

        Examples
        --------
        >>> import hetcd_xr
        >>> ds = hetcd_xr.example_pair(400)
        >>> ds.hetcd.detect().hetcd.evaluate(ds.truth)["kappa"] > 0.8
        True
        """
        from .review.metrics import evaluate

        return evaluate(self._result(*_SCORED), truth)

    def plot(
        self,
        truth: Raster | None = None,
        *,
        pair: xr.Dataset | xr.DataTree | None = None,
        ax: "Axes | None" = None,
        over: str | None = None,
        by: Any = None,
        label: str = "Changed",
    ) -> "Figure":
        """Draw a pair, a result or a series. Large scenes are decimated.

        A pair shows its two images. A result adds the difference and the change map, and a series
        shows the area over time and the duration. With `ax`, `over` or `by`, only one map is drawn,
        in the result's coordinates, with a scale bar and a legend.

        Parameters
        ----------
        truth
            As for `evaluate`. With it, the error map and the ROC and precision-recall curves take
            the place of the change map.
        pair
            The images, if they are no longer where the result's record says.
        ax
            The axes to draw the one map in.
        over
            The image beneath that map: ``"before"`` or, by default, ``"after"``.
        by
            Polygons, whose outlines are drawn.
        label
            The legend's word for the change, such as ``"Flooded"``.

        Examples
        --------
        >>> import hetcd_xr
        >>> figure = hetcd_xr.example_pair(200).hetcd.detect().hetcd.plot()
        >>> figure.axes[0].get_title()
        'Before (optical)'
        """
        from .review.figures.plot import plot

        return plot(self._dataset, pair, truth, ax, over, by, label)

    def to_cog(
        self,
        path: PathLike,
        *,
        overwrite: bool = False,
        resume: bool = False,
        storage_options: dict[str, Any] | None = None,
    ) -> None:
        """Write each variable to a folder as a COG, with a STAC item.

        A series has a folder for each date, beside the layers over time.

        Parameters
        ----------
        path, overwrite, resume, storage_options
            As for `to_zarr`. Other files in the folder are left alone.

        Examples
        --------
        >>> import os, tempfile
        >>> import hetcd_xr
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     hetcd_xr.example_pair(200).hetcd.detect().hetcd.to_cog(folder)
        ...     sorted(name for name in os.listdir(folder) if name.endswith(".tif"))
        ['change.tif', 'difference.tif', 'excluded.tif']
        """
        from .remote.location import Location
        from .store.cog.writer import CogWriter

        CogWriter(Location.of(path, storage_options), overwrite, resume).write(self._dataset)

    def to_zarr(
        self,
        path: PathLike,
        *,
        overwrite: bool = False,
        resume: bool = False,
        storage_options: dict[str, Any] | None = None,
    ) -> None:
        """Write every variable to a Zarr store. The output appears only once it is whole.

        Parameters
        ----------
        path
            A local path, or a URL such as ``s3://bucket/key``.
        overwrite
            Replace an earlier result. Nothing else is ever replaced, and no input.
        resume
            Compute only the tiles that an interrupted run of the same result left missing.
        storage_options
            The endpoint and credentials for a URL, as fsspec takes them.

        Examples
        --------
        >>> import tempfile
        >>> import hetcd_xr
        >>> import xarray as xr
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     hetcd_xr.example_pair(200).hetcd.detect().hetcd.to_zarr(f"{folder}/out.zarr")
        ...     xr.open_zarr(f"{folder}/out.zarr").rio.crs.to_epsg()
        32633
        """
        from .remote.location import Location
        from .store.zarr import ZarrWriter

        ZarrWriter(Location.of(path, storage_options), overwrite, resume).write(self._dataset)

    def to_vector(
        self,
        path: PathLike,
        *,
        simplify: float = 0,
        overwrite: bool = False,
        storage_options: dict[str, Any] | None = None,
    ) -> None:
        """Write the changed areas as polygons with ``pixels``, ``area_m2`` and ``mean_difference``.

        Parameters
        ----------
        path
            Ends in ``.gpkg``, ``.shp`` or ``.fgb``, which are in the result's CRS, or in
            ``.geojson`` or ``.kml``, which are in longitude and latitude.
        simplify
            How far an outline may move to lose its steps, in pixels. Areas are those before.
        overwrite, storage_options
            As for `to_zarr`.

        Examples
        --------
        >>> import os, tempfile
        >>> import hetcd_xr
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     hetcd_xr.example_pair(200).hetcd.detect().hetcd.to_vector(f"{folder}/flood.gpkg")
        ...     os.listdir(folder)
        ['flood.gpkg']
        """
        from .remote.location import Location
        from .store.vector import write_vector

        target = Location.of(path, storage_options)
        write_vector(self._result(*_SCORED), target, simplify, overwrite)

    def to_html(
        self,
        path: PathLike,
        truth: Raster | None = None,
        *,
        pair: xr.Dataset | xr.DataTree | None = None,
        sample: PathLike | None = None,
        title: str | None = None,
        label: str = "Changed",
        credit: str | None = None,
        by: Any = None,
        field: str | None = None,
        of: Any = None,
        overwrite: bool = False,
        storage_options: dict[str, Any] | None = None,
    ) -> None:
        """Write a report: one page with a map, areas and close-ups, which needs no network.

        Parameters
        ----------
        path
            Ends in ``.html``.
        truth, pair
            As for `plot`.
        sample
            A file from `to_sample`. The page then steps through its points, to be judged one by
            one at full resolution, and shows nothing of the map.
        title, label, credit
            The page's heading, its word for the change, such as ``"Flooded"``, and its last line.
        by, field, of
            As for `summary`. The page gets that table, and the outlines of any polygons.
        overwrite, storage_options
            As for `to_vector`.

        Examples
        --------
        >>> import os, tempfile
        >>> import hetcd_xr
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     hetcd_xr.example_pair(200).hetcd.detect().hetcd.to_html(f"{folder}/flood.html")
        ...     os.listdir(folder)
        ['flood.html']
        """
        from .remote.location import Location
        from .review.pages.publish import write_page
        from .review.pages.report import Contents

        contents = Contents(truth, title, label, credit, by, field, of)
        target = Location.of(path, storage_options)
        write_page(self._dataset, pair, contents, sample, target, overwrite)

    def to_sample(
        self,
        path: PathLike,
        *,
        size: int = 300,
        seed: int = 0,
        overwrite: bool = False,
        storage_options: dict[str, Any] | None = None,
    ) -> None:
        """Write a stratified random sample of points, with an empty field ``changed`` to fill in.

        Parameters
        ----------
        path
            Ends in ``.geojson``, ``.gpkg`` or ``.csv``.
        size, seed
            The number of points, and the choice among the possible samples.
        overwrite, storage_options
            As for `to_vector`.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> import hetcd_xr
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "points.csv")
        ...     hetcd_xr.example_pair(200).hetcd.detect().hetcd.to_sample(path, size=50)
        ...     path.read_text().splitlines()[0]
        'point,longitude,latitude,changed,sample'
        """
        from .remote.location import Location
        from .review.sampling.points import write_sample

        target = Location.of(path, storage_options)
        write_sample(self._result(*_SCORED), target, size, seed, overwrite)

    def estimate(
        self, path: PathLike, *, storage_options: dict[str, Any] | None = None
    ) -> dict[str, float]:
        """Estimate the area that truly changed, and the map's accuracy, from a judged sample.

        Parameters
        ----------
        path
            The points of `to_sample`, with 1 or 0 in ``changed``. Blank ones are left out.
        storage_options
            As for `to_zarr`.

        Returns
        -------
        dict
            ``area_m2``, with its 95% interval from ``area_low_m2`` to ``area_high_m2``; ``share``
            (of the valid area), ``precision`` and ``recall``, each with ``_low`` and ``_high``;
            ``mapped_area_m2``, ``points`` and ``blank_points``. Without a CRS, areas are NaN.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> import hetcd_xr
        >>> result = hetcd_xr.example_pair(200).hetcd.detect()
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "points.csv")
        ...     result.hetcd.to_sample(path, size=50)
        ...     _ = path.write_text(path.read_text().replace(",,", ",0,"))  # none had changed
        ...     result.hetcd.estimate(path)["precision"]
        0.0
        """
        from .review.sampling.estimate import estimate
        from .review.sampling.points import read_sample

        return estimate(*read_sample(self._result(*_SCORED), path, storage_options))

    def _result(self, *needed: str) -> "Result":
        from .geo.result import Result

        return Result.of(self._dataset, needed)


@xr.register_datatree_accessor("hetcd")
class SeriesAccessor:
    """Change detection on a series from `open_series` or `find_series`."""

    def __init__(self, series: xr.DataTree) -> None:
        self._series = series

    def detect(self, method: "str | Model" = "fusion", **parameters: Any) -> xr.Dataset:
        """Map each date against the image before. The fits run now, and the maps when used.

        Parameters
        ----------
        method, **parameters
            As for ``ds.hetcd.detect``. An example with a field ``date`` is for that date alone.

        Returns
        -------
        xarray.Dataset
            A pair's variables along ``time``, and ``first_changed``, ``last_changed``,
            ``changed_count`` and ``observed_count``. The coordinate ``doubt`` is empty for a date
            whose map is not in doubt.

        Examples
        --------
        >>> import hetcd_xr
        >>> ds = hetcd_xr.example_pair(200)
        >>> dates = {"2023-09-07": ds.after, "2023-09-13": ds.after}
        >>> result = hetcd_xr.open_series(ds.before, dates).hetcd.detect()
        >>> result.change.dims, int(result.changed_count.max())
        (('time', 'y', 'x'), 2)
        """
        request = _request(HetcdAccessor.detect, xr.Dataset(), locals())
        from .scene.series import detect_series

        return detect_series(self._series, request)
