"""From a Dataset and the user's arguments to a model, and on to a result."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Self

import xarray as xr
from affine import Affine

from .decisions.background import Background
from .errors import HetcdError, unknown, warn
from .geo.coordinates import image_dims
from .geo.grid import Grid
from .geo.result import as_dataset
from .inputs import Modalities, Raster
from .model import Model
from .read.any_image import open_layer
from .read.formats.xarray_objects import from_array
from .read.image import Image
from .read.pair import ROLES, for_each
from .read.probe import inspect, with_modality, without_collar
from .request import Request
from .scene.apply import apply, tile_size
from .scene.fit import fit
from .scene.scene import Layer, Scene
from .scene.settings import ApplySettings, FitSettings

# The key in a result's `encoding` under which it keeps its images for `plot`.
PAIR = "hetcd_pair"


def images_of(pair: xr.Dataset, modality: Modalities = None) -> list[Image]:
    """Read the variables ``before`` and ``after``."""
    if missing := [role for role in ROLES if role not in pair.data_vars]:
        raise HetcdError(f"The pair has no variable {missing[0]!r}. Make it with open_pair.")
    names = (pair[role].encoding.get("source", f"the image {role}") for role in ROLES)
    return [
        with_modality(from_array(pair[role], name, None), kind)
        for role, name, kind in zip(ROLES, names, for_each("modality", modality), strict=True)
    ]


@dataclass(frozen=True)
class Job:
    """A pair, perhaps with a difference image to enhance and the user's own superpixels."""

    pair: xr.Dataset
    images: list[Image]
    labels: Image | None
    plan: FitSettings | Model

    @classmethod
    def of(
        cls,
        dataset: xr.Dataset,
        names: tuple[Hashable, Hashable],
        modality: Modalities,
        request: Request,
        difference: Raster | None = None,
    ) -> Self:
        for name in names:
            if name not in dataset.data_vars:
                raise unknown("variable for `before` or `after`:", name, dataset.data_vars)
        first, second = (dataset[name] for name in names)
        if image_dims(first, str(names[0])) != image_dims(second, str(names[1])):
            raise HetcdError(
                f"{names[0]!r} and {names[1]!r} are on different grids. Align them with open_pair."
            )
        pair = xr.Dataset(dict(zip(ROLES, (first, second), strict=True)))
        images = images_of(pair, modality)
        if difference is not None:
            layer = open_layer(
                difference, "the difference image", images[0].grid, categorical=False
            )
            images.append(replace(layer, modality="optical"))
        labels = None
        if request.labels is not None:
            labels = open_layer(request.labels, "the label image", images[0].grid)
        return cls(pair, images, labels, request.plan)

    def fit(self) -> Model:
        if isinstance(self.plan, Model):
            return self.plan
        # A difference image is often zero over wide areas, which is no collar.
        found = [inspect(image) for image in self.images[:2]] + [
            (image, None) for image in self.images[2:]
        ]
        fitted = fit(self._scene(found), self.plan)
        for doubt in fitted.doubts:
            warn(doubt)
        return Model(fitted, self._ground)

    def detect(self, options: ApplySettings) -> xr.Dataset:
        if isinstance(self.plan, FitSettings):
            options.check(self.plan, self.plan.superpixel_size or 1)
        model = self.fit()
        fitted = model._fitted
        found = [
            (replace(image, modality=image.modality or stretch.modality), collar)
            for image, stretch, collar in zip(
                self.images, fitted.radiometry, fitted.collars, strict=True
            )
        ]
        frame = model._grid.frame_of(self._ground)
        variables = apply(self._scene(found), fitted, options, frame)
        attrs: dict[str, object] = {
            "method": model.method,
            "method_revision": fitted.settings.method.revision,
            **model.parameters,
            "threshold_rule": str(model.parameters["threshold"]),
            "threshold": model.threshold,
            "tile_size": tile_size(fitted, options),
            "min_area": options.min_area,
            **{
                f"modality_{role}": r.modality
                for role, r in zip(ROLES, fitted.radiometry, strict=False)
            },
        }
        if isinstance(fitted.decision, Background):
            attrs["threshold_revision"] = Background.revision
        if fitted.doubts:
            attrs["doubt"] = " ".join(fitted.doubts)
        result = as_dataset(variables, self.pair.before, attrs)
        result.encoding[PAIR] = self.pair
        return result

    @property
    def _ground(self) -> Grid:
        """The pair's grid. Without georeferencing, its coordinates still tell where a crop lies."""
        grid = self.images[0].grid
        if grid.placed:
            return grid
        y, x = (float(self.pair[dim][0]) for dim in image_dims(self.pair.before, "the pair"))
        return replace(grid, transform=Affine.translation(x // 1, y // 1))

    def _scene(self, found: list[tuple[Image, float | None]]) -> Scene:
        def layer(image: Image, collar: float | None = None) -> Layer:
            image = without_collar(image, collar)
            return Layer(image.name, image.data, image.nodata, str(image.modality), collar)

        return Scene.of(
            [layer(*each) for each in found], layer(self.labels) if self.labels else None
        )
