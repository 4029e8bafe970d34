"""From a request to a fit, and on to a result."""

from dataclasses import dataclass, replace
from typing import Any, Self

import xarray as xr
from affine import Affine

from ..decisions import correction
from ..decisions.background import Background
from ..errors import HetcdError, noting, warn
from ..geo.coordinates import image_dims
from ..geo.grid import Grid
from ..geo.result import PAIR, as_dataset
from ..read.band import matching_order
from ..read.image import Image
from ..read.layers.examples import as_text, open_examples
from ..read.layers.raster import open_layer
from ..read.pixels import read
from ..read.plan import Findings, Plan
from ..read.producers import canonical
from ..read.values.measure import measured
from ..read.variables import ROLES, pair_of, paired, paths_of, plans_of, with_notes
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
    plans: list[Plan]
    others: list[Image]
    labels: Image | None
    plan: FitSettings | Learned
    examples: Any

    @classmethod
    def of(cls, request: Request) -> Self:
        pair, difference = pair_of(request.dataset, request.names), request.difference
        pair.encoding["inputs"] += paths_of(difference, request.labels, request.examples)
        plans, others = plans_of(pair, request.modality), []
        if difference is not None:
            layer = open_layer(difference, "the difference image", plans[0].grid, False)
            others.append(replace(layer, modality="optical"))
        labels = None
        if request.labels is not None:
            labels = open_layer(request.labels, "the label image", plans[0].grid)
        return cls(pair, plans, others, labels, request.plan, request.examples)

    def fit(self, kinds: bool) -> Learned:
        if isinstance(self.plan, Learned):
            return self.plan
        with noting() as notes:
            examples = open_examples(self.examples, self.plans[0].grid)
            plans = list(map(measured, self.plans))
            images = paired(*map(read, plans))
            fitted = fit(self._scene(images), self.plan, examples, kinds)
            for doubt in fitted.doubts:
                warn(doubt)
        findings = tuple(plan.findings or Findings() for plan in plans)
        return Learned(fitted, self._ground, findings, tuple(i.bands for i in images), tuple(notes))

    def detect(self, options: ApplySettings) -> xr.Dataset:
        if isinstance(self.plan, FitSettings):
            options.check(self.plan, self.plan.superpixel_size or 1, self._ground.shape)
        model = self.fit(options.kinds)
        fitted = model.fitted
        frame = model.grid.frame_of(self._ground)
        with noting() as notes:
            images = [self._as_fitted(model, index) for index in (0, 1)]
            variables, doubts = apply(self._scene(images), fitted, options, frame)
            for doubt in doubts:
                warn(doubt)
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
        if fitted.settings.threshold == "background":
            attrs["threshold_revision"] = Background.revision
        if len(fitted.examples):
            grid = model.grid if model.grid.crs else self.plans[0].grid
            attrs["examples"] = as_text(fitted.examples, grid)
            attrs["examples_revision"] = correction.REVISION
        if fitted.expected_kappa is not None:
            attrs["expected_kappa"] = fitted.expected_kappa
        if doubts or fitted.doubts:
            attrs["doubt"] = " ".join([*doubts, *fitted.doubts])
        if options.kinds and fitted.kinds:
            attrs |= {f"kind_{i}": text for i, text in enumerate(fitted.kinds.descriptions, 1)}
        result = as_dataset(variables, self.pair.before, attrs)
        result.encoding = {PAIR: self.pair, "inputs": paths_of(result)}
        return result

    def _as_fitted(self, model: Learned, index: int) -> Image:
        """Treat an image as the fit treated its own, and put its bands in that one's order."""
        plan, bands, findings = self.plans[index], model.bands[index], model.findings[index]
        modality = model.fitted.radiometry[index].modality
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
    def _ground(self) -> Grid:
        """The pair's grid. Without georeferencing, its coordinates still tell where a crop lies."""
        grid = self.plans[0].grid
        if grid.placed:
            return grid
        y, x = (float(self.pair[dim][0]) for dim in image_dims(self.pair.before, "the pair"))
        return replace(grid, transform=Affine.translation(x // 1, y // 1))

    def _scene(self, images: list[Image]) -> Scene:
        def layer(image: Image) -> Layer:
            bands = tuple(b if isinstance(b, str) else f"band {b}" for b in image.bands)
            return Layer(image.name, image.data, image.nodata, str(image.modality), bands)

        layers = list(map(layer, [*images, *self.others]))
        return Scene.of(layers, layer(self.labels) if self.labels else None)
