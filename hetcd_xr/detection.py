"""From a Dataset and the user's arguments to a model, and on to a result."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import xarray as xr
from affine import Affine

from .errors import HetcdError, unknown, warn
from .io.arrays import from_array, image_dims
from .io.grid import Grid
from .io.image import Image
from .io.opening import Raster, open_layer
from .io.pair import ROLES, for_each
from .io.probe import inspect, with_modality, without_collar
from .io.result import as_dataset
from .methods import DETECTORS, ENHANCERS
from .methods.background import Background
from .model import Model
from .scene.apply import apply, tile_size
from .scene.fit import fit
from .scene.scene import Layer, Scene
from .scene.settings import ApplySettings, FitSettings

# The key in a result's `encoding` under which it keeps its images for `plot`.
PAIR = "hetcd_pair"


def images_of(pair: xr.Dataset, modality: Any = None) -> list[Image]:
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
    parameters: dict[str, Any]

    @classmethod
    def of(
        cls,
        dataset: xr.Dataset,
        names: tuple[Hashable, Hashable],
        modality: Any,
        parameters: Mapping[str, Any],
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
        parameters, labels = dict(parameters), None
        given = parameters.get("superpixels")
        if given is not None and not (isinstance(given, str) and given.isalpha()):
            labels = open_layer(parameters.pop("superpixels"), "the label image", images[0].grid)
        return cls(pair, images, labels, parameters)

    def settings(self, method: str) -> FitSettings:
        table = ENHANCERS if len(self.images) > 2 else DETECTORS
        return FitSettings.of(method, table, self.parameters, self.labels is not None)

    def fit(self, settings: FitSettings) -> Model:
        # A difference image is often zero over wide areas, which is no collar.
        found = [inspect(image) for image in self.images[:2]] + [
            (image, None) for image in self.images[2:]
        ]
        fitted = fit(self._scene(found), settings)
        for doubt in fitted.doubts:
            warn(doubt)
        return Model(fitted, self._ground)

    def detect(self, method: str | Model, options: ApplySettings) -> xr.Dataset:
        if isinstance(method, Model):
            if fixed := [key for key, value in self.parameters.items() if value is not None]:
                raise HetcdError(f"A model fixes {fixed[0]!r}. Give it to fit, not to detect.")
            model = method
        else:
            settings = self.settings(method)
            options.check(settings, settings.superpixel_size or 1)
            model = self.fit(settings)
        fitted = model._fitted
        found = [
            (replace(image, modality=image.modality or stretch.modality), collar)
            for image, stretch, collar in zip(
                self.images, fitted.radiometry, fitted.collars, strict=True
            )
        ]
        frame = model._grid.frame_of(self._ground)
        variables = apply(self._scene(found), fitted, options, frame)
        attrs = {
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
