"""From a request to a fit, and on to a result."""

from dataclasses import dataclass, replace
from typing import Self

import xarray as xr
from affine import Affine

from ..decisions.background import Background
from ..errors import HetcdError, noting, warn
from ..geo.coordinates import image_dims
from ..geo.grid import Grid
from ..geo.result import PAIR, as_dataset
from ..read.any_image import open_layer
from ..read.bands import canonical, matching_order
from ..read.image import Image
from ..read.probe import Findings, examined
from ..read.variables import ROLES, images_of, pair_of, paths_of, with_notes
from .apply import apply, tile_size
from .fit import fit
from .request import Learned, Request
from .scene import Layer, Scene
from .settings import ApplySettings, FitSettings


def learn(request: Request, kinds: bool) -> Learned:
    """Fit, and compute nothing else."""
    return _Job.of(request).fit(kinds)


def detect(request: Request, options: ApplySettings) -> xr.Dataset:
    """Fit unless that was done, and return the lazy result."""
    return _Job.of(request).detect(options)


@dataclass(frozen=True)
class _Job:
    """A pair, perhaps with a difference image to enhance and the user's own superpixels."""

    pair: xr.Dataset
    images: list[Image]
    labels: Image | None
    plan: FitSettings | Learned

    @classmethod
    def of(cls, request: Request) -> Self:
        pair, difference = pair_of(request.dataset, request.names), request.difference
        pair.encoding["inputs"] += paths_of(difference, request.labels)
        images = images_of(pair, request.modality)
        if difference is not None:
            layer = open_layer(difference, "the difference image", images[0].grid, False)
            # It is often zero over wide areas, which is no collar.
            images.append(replace(layer, modality="optical", settled=True))
        labels = None
        if request.labels is not None:
            labels = open_layer(request.labels, "the label image", images[0].grid)
        return cls(pair, images, labels, request.plan)

    def fit(self, kinds: bool) -> Learned:
        if isinstance(self.plan, Learned):
            return self.plan
        with noting() as notes:
            images, findings = zip(*map(examined, self.images), strict=True)
            fitted = fit(self._scene(list(images)), self.plan, kinds)
            for doubt in fitted.doubts:
                warn(doubt)
        return Learned(fitted, self._ground, findings, tuple(i.bands for i in images), tuple(notes))

    def detect(self, options: ApplySettings) -> xr.Dataset:
        if isinstance(self.plan, FitSettings):
            options.check(self.plan, self.plan.superpixel_size or 1, self._ground.shape)
        model = self.fit(options.kinds)
        fitted = model.fitted
        with noting() as notes:
            images = [self._as_fitted(model, index) for index in range(len(self.images))]
        frame = model.grid.frame_of(self._ground)
        variables = apply(self._scene(images), fitted, options, frame)
        attrs: dict[str, object] = {
            "method": fitted.settings.name,
            "method_revision": fitted.settings.method.revision,
            **fitted.parameters,
            "threshold_rule": str(fitted.settings.threshold),
            "threshold": float(fitted.decision.threshold),
            "tile_size": tile_size(fitted, options),
            "min_area": options.min_area,
            **{
                f"modality_{role}": r.modality
                for role, r in zip(ROLES, fitted.radiometry, strict=False)
            },
            **self.pair.attrs,
            **with_notes(self.pair.attrs, [*model.notes, *notes]),
        }
        if isinstance(fitted.decision, Background):
            attrs["threshold_revision"] = Background.revision
        if fitted.doubts:
            attrs["doubt"] = " ".join(fitted.doubts)
        if options.kinds and fitted.kinds:
            attrs |= {f"kind_{i}": text for i, text in enumerate(fitted.kinds.descriptions, 1)}
        result = as_dataset(variables, self.pair.before, attrs)
        result.encoding = {PAIR: self.pair, "inputs": paths_of(result)}
        return result

    def _as_fitted(self, model: Learned, index: int) -> Image:
        """Treat an image as the fit treated its own, and put its bands in that one's order."""
        image, bands = self.images[index], model.bands[index]
        modality = model.fitted.radiometry[index].modality
        if (image.modality, modality) == ("sar-db", "sar"):
            raise HetcdError(
                f"{image.name} is in dB, but the model was fitted on linear radar. Convert it, "
                "or fit a model on this pair."
            )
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
        findings = model.findings[index]
        findings = Findings(None, findings.scale) if image.settled else findings
        return findings.applied(replace(image, modality=image.modality or modality))

    @property
    def _ground(self) -> Grid:
        """The pair's grid. Without georeferencing, its coordinates still tell where a crop lies."""
        grid = self.images[0].grid
        if grid.placed:
            return grid
        y, x = (float(self.pair[dim][0]) for dim in image_dims(self.pair.before, "the pair"))
        return replace(grid, transform=Affine.translation(x // 1, y // 1))

    def _scene(self, images: list[Image]) -> Scene:
        def layer(image: Image) -> Layer:
            bands = tuple(b if isinstance(b, str) else f"band {b}" for b in image.bands)
            return Layer(image.name, image.data, image.nodata, str(image.modality), bands)

        return Scene.of(list(map(layer, images)), layer(self.labels) if self.labels else None)
