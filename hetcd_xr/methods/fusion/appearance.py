"""What each cell looks like in both images, in terms that do not depend on the sensor."""

from functools import partial

import numpy as np
from scipy.special import expit

from ...core.arithmetic import divisor
from ...core.arrays import Array, Floats
from ...core.graphs import codebook
from ...core.pixels.planes import memberships, mix, smooth
from ...decisions.thresholds import otsu
from .cells import Cells
from .statistics import Statistics

# An image's descriptor of a cell: brightness, texture, and three components of colour.
DESCRIPTOR = 5
# The k-means clusters of each image's descriptors, and of both together.
CLUSTERS, JOINT_CLUSTERS = 24, 32
# The planes of `Appearance.basis`. The predictors of each image lie side by side.
_MIDDLE = CLUSTERS + DESCRIPTOR
PLACE = slice(_MIDDLE, _MIDDLE + 2)
PREDICTORS = (slice(0, _MIDDLE + 2), slice(_MIDDLE, 2 * _MIDDLE + 2))
MEMBERS = (slice(0, CLUSTERS), slice(_MIDDLE + 2 + DESCRIPTOR, 2 * _MIDDLE + 2))
SMOOTHED = (slice(CLUSTERS, _MIDDLE), slice(_MIDDLE + 2, _MIDDLE + 2 + DESCRIPTOR))
JOINT = slice(2 * _MIDDLE + 2, 2 * _MIDDLE + 2 + JOINT_CLUSTERS)
# The cells from which clusters are learned, which only bounds the time.
_MOST_CLUSTERED = 3000


class Appearance:
    """The features that do not depend on the map, and the basis for those that do.

    With `expect` of 1, brightness is negated, so that the network always seeks what got darker.

    Attributes
    ----------
    bands, descriptors
        For each image, its standardised bands and its descriptors. Cells without data are zero.
    smoothed
        Both images' descriptors, drawn toward those of their neighbours.
    basis
        The soft memberships of the clusters, the smoothed descriptors, and the place.
    planes, scalars
        Features of each cell, and of the whole scene.
    """

    def __init__(self, cells: Cells, expect: int, known: Statistics) -> None:
        self.comparable, self.known = cells.comparable, known
        self.valid = cells.valid.astype(np.float32)
        ones = np.ones_like(self.valid)
        self._scale = self.valid / np.maximum(smooth(self.valid[None], ones)[0], 1)
        self._sign, self._expecting = -1 if expect > 0 else 1, expect != 0
        self.basis = np.empty((JOINT.stop, *self.valid.shape), np.float32)
        self.basis[PLACE] = (cells.places - 0.5) * self.valid
        self.bands: list[Floats] = []
        self.descriptors: list[Floats] = []
        self.planes: list[Floats] = [self.valid]
        self.scalars: list[float] = [*cells.radar, self.comparable, expect != 0]

        slopes = [self._describe(index, image) for index, image in enumerate(cells.images)]
        self.smoothed = np.vstack([self.basis[part] for part in SMOOTHED])
        self._cluster("joint", self.smoothed, JOINT)
        self.planes.append(_edge_agreement(*slopes))
        if self.comparable:
            self._subtract(*(image[:-1] for image in cells.images))
        else:
            self.planes += [np.zeros_like(ones)] * 5
            self.scalars += [0] * 3

    def blurred(self, planes: Floats) -> Floats:
        """Average the valid cells of each 3 x 3 window. The others must be zero."""
        return smooth(planes, self._scale)

    def first_guess(self) -> Floats:
        """Return the fit's first map: none, or the darkest ground if that is sought."""
        brightness = self.basis[SMOOTHED[1]][0]
        cut, gap, separation = self.known.values["otsu 1"]
        # Where most of the ground is dark, the darkest is no darker than the median.
        darker_class = expit(8 * (cut - brightness) / gap) * expit(8 * (separation - 0.3))
        darkest = np.maximum(expit(-4 * (brightness + 0.8)), darker_class)
        return np.asarray(darkest * self._expecting, np.float32)

    def darkness(self) -> Floats:
        """Place each cell between the later image's two Otsu classes, at -1 bright and 1 dark."""
        cut, gap, _ = self.known.values["otsu 1"]
        return np.asarray(2 * (cut - self.basis[SMOOTHED[1]][0]) / gap, np.float32)

    def _describe(self, index: int, image: Floats) -> Floats:
        """Add one image's descriptors, clusters and features, and return its gradient."""
        middle, spread, grain = self.known(f"scales {index}", _scales, image)
        bands = (image[:-1] - middle[:, None, None]) * (self._sign / spread)[:, None, None]
        bands = squashed(bands, 12) * self.valid
        texture = np.log(image[-1:] / grain + 0.15)
        both = np.vstack([bands, texture])
        matrix, bias = self.known(f"descriptor {index}", _descriptor, both)
        descriptor = mix(matrix, both, bias)
        descriptor *= self.valid
        blurred = self.blurred(descriptor)
        smoothed = np.add(descriptor, blurred, out=self.basis[SMOOTHED[index]])
        smoothed *= 0.5
        self._cluster(f"clusters {index}", smoothed, MEMBERS[index])

        cut, gap, separation = self.known(f"otsu {index}", _split, blurred[0])
        # Speckle has much the same strength in dB everywhere, so this stands in for calibration.
        in_grains = self.blurred(bands.mean(axis=0)[None])[0] * np.float32(spread.mean() / grain)
        in_grains -= self.known(f"land {index}", lambda x: float(np.quantile(x, 0.8)), in_grains)
        gradient = _gradient(descriptor[0], self.valid)
        self.bands.append(bands)
        self.descriptors.append(descriptor)
        self.planes += [
            squashed(descriptor[0]),
            squashed(descriptor[1]),
            squashed(bands.min(axis=0)),
            squashed(bands.max(axis=0)),
            squashed((blurred[0] - cut) * (2 / gap)),
            squashed(in_grains / 3),
            np.log(gradient[0] ** 2 + gradient[1] ** 2 + 0.05) / 2,
        ]
        self.scalars += [separation, float(np.clip(np.log(spread.mean() / grain), -2, 3))]
        return gradient

    def _cluster(self, name: str, planes: Floats, part: slice) -> None:
        """Add the memberships, and how far each cell lies from all that the sample holds.

        That tells ground that the sample missed, which is strange in both images, from change.
        """
        centres, width = self.known(name, partial(_clusters, part.stop - part.start), planes)
        density = memberships(planes, centres, width, self.valid, self.basis[part])
        self.planes.append(squashed(-np.log(density) / 2) * self.valid)

    def _subtract(self, before: Floats, after: Floats) -> None:
        """The plain difference tells which side changed, where half of the scene did."""
        factor = self.known("units", _common_units, before, after)
        step = self.blurred((after - before) * (self._sign * factor)[:, None, None] * self.valid)
        mean, size = step.mean(axis=0), np.log(mean_square(step) + 0.03) / 2
        cut, gap, separation = self.known("otsu of the step", _split, mean)
        calmest = self.known("calmest", lambda size: float(np.quantile(size, 0.2)), size)
        shared = float(factor.any())
        self.planes += [
            squashed(mean),
            squashed(step.min(axis=0)),
            squashed(step.max(axis=0)),
            size * shared,
            squashed((mean - cut) * (2 / gap)),
        ]
        self.scalars += [shared, calmest * shared, separation * shared]


def squashed(values: Array, limit: float = 4) -> Array:
    """Leave small values as they are, and let large ones approach the `limit`."""
    return values / (1 + np.abs(values) / limit)


def mean_square(planes: Floats) -> Floats:
    return mix(np.full((1, len(planes)), 1 / len(planes)), planes * planes)[0]


def _spread(values: Floats) -> tuple[Floats, Floats]:
    """Return each row's median, and a standard deviation that clouds do not inflate much."""
    middle = np.median(values, axis=-1)
    return middle, 1.25 * np.abs(values - middle[..., None]).mean(axis=-1)


def _scales(image: Floats) -> tuple[Floats, Floats, float]:
    """Return the bands' middles and spreads, and the usual deviation within a cell."""
    middle, spread = _spread(image[:-1])
    spread = divisor(spread + 0.1 * spread.mean()).astype(np.float32)
    return middle, spread, float(np.median(image[-1]) + 0.02 * spread.mean())


def _descriptor(values: Floats) -> tuple[Floats, Floats]:
    """Return the linear map from standardised bands and log texture to the descriptor."""
    count = len(values) - 1
    matrix = np.zeros((DESCRIPTOR, count + 1))
    matrix[0, :count] = 1 / count / (_spread(values[:-1].mean(axis=0))[1] + 0.05)
    matrix[1, count] = 0.5 / (values[-1].std() + 0.15)
    # Colour is half whitened: it counts beside brightness, and noise is not blown up.
    without_mean = np.eye(count) - 1 / count
    power, axes = np.linalg.eigh(np.atleast_2d(np.cov(without_mean @ values[:-1], bias=True)))
    for row, axis in zip(range(2, DESCRIPTOR), range(count - 1, 0, -1), strict=False):
        matrix[row, :count] = axes[:, axis] @ without_mean / (max(power[axis], 0) + 0.02) ** 0.35
    return matrix, -np.median(matrix @ values, axis=1)


def _clusters(count: int, values: Floats) -> tuple[Floats, float]:
    """Return `count` centres, repeated if there are too few distinct cells, and their width."""
    points = np.ascontiguousarray(values[:, :_MOST_CLUSTERED].T)
    centres = codebook.learn(points, count, np.random.default_rng(0))
    width = 1.2 * float(codebook.match(points, centres)[1].mean()) + 0.01
    return np.resize(centres, (count, len(values))), width


def _split(values: Floats) -> tuple[float, float, float]:
    """Return Otsu's threshold, the gap between its classes, and how well they stand apart."""
    cut = otsu(values)
    share = float((values > cut).mean())
    gap = float(values[values > cut].mean() - values[values <= cut].mean()) if 0 < share < 1 else 0
    explained = share * (1 - share) * gap**2 / (float(values.var()) + 1e-3)
    # The split explains about two thirds of the variance of one Gaussian.
    return cut, gap + 0.5, 5 * (explained - 0.65)


def _common_units(before: Floats, after: Floats) -> Floats:
    """Return what standardises each band's difference, or zeros if the units seem to differ."""
    low, high = np.quantile([before.mean(axis=0), after.mean(axis=0)], [0.01, 0.99], axis=1)
    spans = high - low
    shared = low.max() - high.min() <= spans.max() / 2 and spans.max() <= 12 * spans.min()
    spread = (_spread(before)[1] + _spread(after)[1]) / 2
    return np.asarray(shared / divisor(spread + 0.1 * spread.mean()), np.float32)


def _gradient(plane: Floats, valid: Floats) -> Floats:
    """Return central differences down and across, or zero beside a cell without data."""
    out = np.zeros((2, *plane.shape), np.float32)
    out[0, 1:-1] = (plane[2:] - plane[:-2]) * (valid[2:] * valid[:-2])
    out[1, :, 1:-1] = (plane[:, 2:] - plane[:, :-2]) * (valid[:, 2:] * valid[:, :-2])
    return out


def _edge_agreement(first: Floats, second: Floats) -> Floats:
    """From 1 where strong edges run alike in both images to -1 where they cross."""
    along = first[0] * second[0] + first[1] * second[1]
    across = first[0] * second[1] - first[1] * second[0]
    along *= along
    across *= across
    return np.asarray((along - across) / (along + across + 0.05))
