"""``ds.hetcd``: arguments in, one call down. Each method imports what it needs on use."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import xarray as xr

from .decisions import RULES
from .methods import DETECTORS
from .read.arguments import Modalities, Names, PathLike, Raster

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .geo.result import Result
    from .model import Model

Documented = TypeVar("Documented", bound=Callable[..., object])
_SCORED = ("change", "difference")


class _Rio:
    """Stands in for ``.rio`` until it is used. Then rioxarray loads, and takes its place."""

    def __get__(self, instance: object, owner: type) -> object:
        if instance is None:
            # Else xarray would warn rioxarray that the name is taken.
            raise AttributeError("rio")
        import rioxarray  # noqa: F401

        return instance.rio  # type: ignore[attr-defined]


for _kind in (xr.Dataset, xr.DataArray):
    if not hasattr(_kind, "rio"):
        _kind.rio = _Rio()  # type: ignore[attr-defined,union-attr]


def _with_names(function: Documented) -> Documented:
    """Write the names of the methods and of the threshold rules into a docstring."""
    for mark, table in (("{methods}", DETECTORS), ("{rules}", RULES)):
        names = ", ".join(f'``"{name}"``' for name in table)
        function.__doc__ = (function.__doc__ or "").replace(mark, names)
    return function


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
        from .model import Model
        from .scene.detection import learn
        from .scene.request import Request

        request = Request.of(self._dataset, (before, after), modality, method, parameters, examples)
        return Model(learn(request, kinds))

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
        min_area: int = 0,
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
            Patches of change with fewer pixels than this are dropped.
        confidence
            Add ``confidence``, the probability of change.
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
                ``"slic"``, ``"gmm"``, or your own label image. By default the method's.
            threshold : str or float
                One of {rules}, or a number. By default the method's.
            sensitivity : float
                For the threshold ``"background"``, which is fusion's: above 1 misses less, and
                below 1 raises fewer false alarms.
            seed : int
                Chooses the sample of a large scene.

        Returns
        -------
        xarray.Dataset
            On the pair's grid: ``difference`` (float32, NaN for no data), ``change`` (uint8: 0,
            1, and 255 for no data) and, for methods on the lattice, ``superpixel``.

        Examples
        --------
        >>> import hetcd_xr
        >>> result = hetcd_xr.example_pair(200).hetcd.detect(min_area=20, confidence=True)
        >>> list(result)
        ['difference', 'change', 'superpixel', 'confidence']
        """
        from .scene.detection import detect
        from .scene.request import Request
        from .scene.settings import ApplySettings

        plan: Any = getattr(method, "_learned", method)
        return detect(
            Request.of(self._dataset, (before, after), modality, plan, parameters, examples),
            ApplySettings.of(tile_size, min_area, confidence, directions, kinds),
        )

    def enhance(
        self,
        difference: Raster,
        *,
        before: Names = "before",
        after: Names = "after",
        modality: Modalities = None,
        examples: Any = None,
        tile_size: int | None = None,
        min_area: int = 0,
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
        from .scene.detection import detect
        from .scene.request import Request
        from .scene.settings import ApplySettings

        return detect(
            Request.of(
                self._dataset, (before, after), modality, "glgde", parameters, examples, difference
            ),
            ApplySettings.of(tile_size, min_area, confidence, False, kinds),
        )

    def evaluate(self, truth: Raster) -> dict[str, float]:
        """Score a result, leaving out pixels that are unlabelled or have no data.

        Parameters
        ----------
        truth
            An array or a path, on any grid: 0 and 1 with 255 or -1 for unlabelled, 0 and 255,
            1 and 2, or boolean. Or polygons of what changed.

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

    def plot(self, truth: Raster | None = None, *, pair: xr.Dataset | None = None) -> "Figure":
        """Draw both images, the difference and the change map. Large scenes are decimated.

        Parameters
        ----------
        truth
            As for `evaluate`. With it, the error map and the ROC and precision-recall curves take
            the place of the change map.
        pair
            The images, for a result that was opened from disk.

        Examples
        --------
        >>> import hetcd_xr
        >>> figure = hetcd_xr.example_pair(200).hetcd.detect().hetcd.plot()
        >>> figure.axes[0].get_title()
        'Before (optical)'
        """
        from .review.plot import quick_look

        return quick_look(self._result(*_SCORED), pair, truth)

    def to_cog(
        self,
        path: PathLike,
        *,
        overwrite: bool = False,
        resume: bool = False,
        storage_options: dict[str, Any] | None = None,
    ) -> None:
        """Write ``difference.tif``, ``change.tif`` and any optional variable to a folder.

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
        ...     sorted(os.listdir(folder))
        ['change.tif', 'difference.tif']
        """
        from .remote.location import Location
        from .store.cog.writer import CogWriter

        CogWriter(Location.of(path, storage_options), overwrite, resume).write(self._result())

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

        ZarrWriter(Location.of(path, storage_options), overwrite, resume).write(self._result())

    def to_vector(
        self,
        path: PathLike,
        *,
        overwrite: bool = False,
        storage_options: dict[str, Any] | None = None,
    ) -> None:
        """Write the changed areas as polygons with ``pixels``, ``area_m2`` and ``mean_difference``.

        Parameters
        ----------
        path
            Ends in ``.gpkg`` (in the result's CRS) or ``.geojson`` (in longitude and latitude).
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

        write_vector(self._result(*_SCORED), Location.of(path, storage_options), overwrite)

    def to_html(
        self,
        path: PathLike,
        truth: Raster | None = None,
        *,
        pair: xr.Dataset | None = None,
        sample: PathLike | None = None,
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
        from .review.report import write_report

        target = Location.of(path, storage_options)
        write_report(self._result(*_SCORED), pair, truth, sample, target, overwrite)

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
        from .review.points import write_sample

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
        from .review.estimate import estimate
        from .review.points import read_sample

        return estimate(*read_sample(self._result(*_SCORED), path, storage_options))

    def _result(self, *needed: str) -> "Result":
        from .geo.result import Result

        return Result.of(self._dataset, needed)
