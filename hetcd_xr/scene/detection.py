"""The course of `fit` and `detect`: open the inputs, fit a model, and build the lazy result."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import dask.array as da
import numpy as np
import xarray as xr
from affine import Affine

from ..core.arrays import Array
from ..decisions import correction
from ..decisions.background import Background
from ..errors import HetcdError, noting, warn
from ..geo.coordinates import image_dims
from ..geo.grid import Grid
from ..geo.result import as_dataset
from ..geo.series import PAIR
from ..read.band import Label, matching_order
from ..read.image import Image
from ..read.layers.examples import as_text, open_examples
from ..read.layers.raster import open_layer
from ..read.pixels import read
from ..read.plan import Findings, Plan
from ..read.producers import canonical
from ..read.values.measure import measured
from ..read.variables import ROLES, pair_of, paired, paths_of, plans_of, record_of, with_notes
from .apply import TileDetector, apply, tile_size
from .fit import Fitting
from .lattice import Lattice
from .request import Model, Request
from .sample import Patches
from .scene import Layer, Scene
from .settings import FitSettings

_UNMATCHED = "The map is doubtful: the images could not be registered."


def fit(request: Request) -> Model:
    """Fit, and compute nothing else."""
    return Detection.of(request).model()


def detect(request: Request) -> xr.Dataset:
    """Fit unless that was done, and return the lazy result."""
    detection = Detection.of(request)
    if isinstance(request.plan, FitSettings):
        request.options.check(request.plan, request.plan.superpixel_size or 1, detection.grid.shape)
        request.options.min_area.pixels(detection.grid)
    return detection.result(detection.model())


class BaseFit(NamedTuple):
    """A fit without examples, and how the images were read for it.

    `patches` keeps the pixels around each example, so that the next correction need not read them.
    """

    fitting: Fitting
    findings: tuple[Findings, ...]
    bands: tuple[tuple[Label, ...], ...]
    patches: dict[str, Patches | None]


@dataclass(frozen=True)
class Detection:
    """A request with its inputs opened: the pair, any difference image, and any superpixels."""

    request: Request
    pair: xr.Dataset
    plans: list[Plan]
    others: list[Image]
    labels: Image | None

    @classmethod
    def of(cls, request: Request) -> Self:
        pair, difference = pair_of(request.dataset, request.names), request.difference
        plans, others = plans_of(pair, request.modality), []
        record = record_of(pair, plans).followed_by(request.call)
        pair.attrs |= record.reading(paths_of(difference, request.labels, request.examples)).attrs
        if difference is not None:
            layer = open_layer(difference, "the difference image", plans[0].grid, False)
            others.append(replace(layer, modality="optical"))
        labels = None
        if request.labels is not None:
            labels = open_layer(request.labels, "the label image", plans[0].grid)
        return cls(request, pair, plans, others, labels)

    def model(self, start: BaseFit | None = None) -> Model:
        """Fit the method, the examples and the kinds. `start` spares the first of these."""
        request = self.request
        if isinstance(request.plan, Model):
            return request.plan
        with noting() as notes:
            examples = open_examples(request.examples, self.plans[0].grid, request.date)
            fitting, findings, bands, patches = start or self.base_fit()
            fitting = fitting.with_examples(examples, patches)
            found = (fitting.with_kinds() if request.options.kinds else fitting).fit
            for doubt in found.doubts:
                warn(doubt)
        return Model(found, self.grid, bands, findings, tuple(notes), request.call)

    def base_fit(self) -> BaseFit:
        """Measure the images, and fit the method alone."""
        settings = self.request.plan
        assert isinstance(settings, FitSettings)
        if self.request.date:
            settings = replace(settings, method=settings.method.in_a_series())
        plans = list(map(measured, self.plans))
        images = paired(*map(read, plans))
        fitting = Fitting.of(self._scene(images), settings)
        findings = tuple(plan.findings or Findings() for plan in plans)
        return BaseFit(fitting, findings, tuple(image.bands for image in images), {})

    def result(self, model: Model) -> xr.Dataset:
        fit, options, dated = model._fit, self.request.options, bool(self.request.date)
        with noting() as notes:
            variables, doubts = apply(*self.prepared(model), dated)
            for doubt in doubts:
                warn(doubt)
        if "excluded" in self.pair.coords:
            own, known = variables["excluded"], self.pair.excluded.transpose(*self._dims).data
            known = da.asarray(known).astype(np.uint8).rechunk(own.chunks)
            variables["excluded"] = da.map_blocks(_more_exactly, own, known, meta=own._meta)
        attrs: dict[str, object] = {
            "method": fit.settings.name,
            "method_revision": fit.settings.method.revision,
            **fit.parameters,
            "threshold_rule": str(fit.settings.threshold),
            "threshold": float(fit.decision.threshold),
            "tile_size": tile_size(fit, options),
            "min_area": options.min_area.pixels(self.grid),
            **{
                f"modality_{role}": r.modality
                for role, r in zip(ROLES, fit.radiometry, strict=False)
            },
            **self.pair.attrs,
            **with_notes(self.pair.attrs, [*model._notes, *notes]),
        }
        if fit.settings.threshold == "background":
            attrs["threshold_revision"] = Background.revision
        if len(fit.examples):
            grid = model._grid if model._grid.crs else self.plans[0].grid
            attrs["examples"] = as_text(fit.examples, grid)
            attrs["examples_revision"] = correction.REVISION
        if fit.expected_kappa is not None:
            attrs["expected_kappa"] = fit.expected_kappa
        # Opening has warned of this already.
        unmatched = [_UNMATCHED] * (self.pair.attrs.get("registration") == "no match")
        if said := [*unmatched, *doubts, *fit.doubts]:
            attrs["doubt"] = " ".join(said)
        if options.kinds and fit.kinds:
            attrs |= {f"kind_{i}": text for i, text in enumerate(fit.kinds.descriptions, 1)}
        result = as_dataset(variables, self.pair.before, attrs)
        result.encoding = {PAIR: self.pair}
        return result

    def prepared(self, model: Model) -> tuple[Scene, TileDetector]:
        """Return the pixels as a model needs them, and the function that maps a tile of them."""
        scene = self._scene([self._as_fitted(model, index) for index in (0, 1)])
        lattice = Lattice(scene.shape, model._fit.size, model._grid.frame_of(self.grid))
        options = self.request.options
        area = options.min_area.pixels(self.grid)
        return scene, TileDetector(model._fit, options, area, lattice, scene.nodata)

    def _as_fitted(self, model: Model, index: int) -> Image:
        """Treat an image as the fit treated its own, and put its bands in that one's order."""
        plan, bands, findings = self.plans[index], model._bands[index], model._findings[index]
        modality = model._fit.radiometry[index].modality
        if (plan.modality, modality) == ("sar-db", "sar"):
            raise HetcdError(
                f"{plan.name} is in dB, but the model was fitted on linear radar. Convert it, "
                "or fit a model on this pair."
            )
        findings = replace(findings, collar=None) if plan.sure else findings
        image = read(replace(plan, modality=plan.modality or modality, findings=findings))
        image = image.selected(matching_order(bands, image.bands) or range(len(image.bands)))
        own, fitted = ([canonical(label) for label in each] for each in (image.bands, bands))
        if (
            own != fitted
            and not any(name.isdigit() for name in own + fitted)
            and len(own) == len(fitted)
        ):
            warn(
                f"The model was fitted on the bands {', '.join(map(str, bands))}, but "
                f"{image.name} has {', '.join(map(str, image.bands))}. Taking them in that "
                "order; fit again if they differ."
            )
        return image

    @property
    def grid(self) -> Grid:
        """The pair's grid. Without georeferencing, its coordinates still tell where a crop lies."""
        grid = self.plans[0].grid
        if grid.placed:
            return grid
        y, x = (float(self.pair[dim][0]) for dim in self._dims)
        return replace(grid, transform=Affine.translation(x // 1, y // 1))

    @property
    def _dims(self) -> tuple[Hashable, Hashable]:
        return image_dims(self.pair.before, "the pair")

    def _scene(self, images: list[Image]) -> Scene:
        def layer(image: Image) -> Layer:
            bands = tuple(b if isinstance(b, str) else f"band {b}" for b in image.bands)
            return Layer(image.name, image.data, image.nodata, str(image.modality), bands)

        layers = list(map(layer, [*images, *self.others]))
        return Scene.of(layers, layer(self.labels) if self.labels else None)


def _more_exactly(no_data: Array, known: Array) -> Array:
    """To a tile, masked ground is only missing. The pair knows which layer left it out."""
    return np.where((no_data > 0) & (known > 0), known, no_data)
