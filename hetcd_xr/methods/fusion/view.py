"""A tile as fusion sees it: features, codes and links of its superpixels."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from ...core.arithmetic import covariance, divisor, product
from ...core.arrays import Array, Floats, Labels
from ...core.graphs import codebook
from ...core.graphs.regression import Coded
from ...core.graphs.spatial import SpatialGraph, agreement_weights, typical
from ...core.superpixels.features import moments
from ...core.threads import both
from ...core.tile import Tile

CODES = 128
# 0 keeps the bands' own proportions, and 1 gives every principal component equal weight.
WHITENING = 0.4
# Earlier radar predicts how bright an optical image is, but hardly its hue.
_WHITENING_AFTER_RADAR = 0.15
# The weight of a superpixel's texture beside its band means.
TEXTURE = 0.5
_MOST_COMPONENTS = 4
# Codes are learned from this many superpixels at most.
_MOST_LEARNED = 20_000


def looks(tile: Tile) -> list[Array]:
    """Return, for each image, every superpixel's band means and then its texture."""
    found = (moments(levels, tile.superpixels) for levels in tile.levels)
    return [
        np.column_stack([mean, TEXTURE * np.sqrt(np.einsum("ij->i", spread))])
        for mean, spread in found
    ]


def brightness(look: Floats) -> Floats:
    """Return the mean of the bands of one image's `looks`."""
    return np.asarray(np.einsum("ij->i", look[:, :-1]) / (look.shape[1] - 1))


@dataclass(frozen=True)
class Lexicon:
    """One image's scaling and codes.

    Attributes
    ----------
    brighter
        The change in brightness that a step along each feature brings.
    strangeness
        A squared distance from the nearest code that the sample hardly reaches.
    """

    speckled: bool
    centre: Floats
    projection: Floats
    brighter: Floats
    codes: Floats
    strangeness: float

    @classmethod
    def pair(cls, looks: list[Floats], speckled: list[bool]) -> list[Self]:
        later = _WHITENING_AFTER_RADAR if speckled[0] and not speckled[1] else WHITENING
        return both(cls._fit, looks, speckled, (WHITENING, later))

    @classmethod
    def _fit(cls, look: Floats, speckled: bool, whitening: float) -> Self:
        look = _thinned(look)
        centre = look.mean(axis=0)
        variance, axes = (
            part[..., -_MOST_COMPONENTS:] for part in np.linalg.eigh(covariance(look - centre))
        )
        # Partly whitened principal components, whose variances sum to one.
        variance = np.maximum(variance, 0)
        gain = divisor(variance + 1e-3 * variance.max()) ** (-whitening / 2)
        gain /= np.sqrt(divisor((variance * gain**2).sum()))
        features = product(look - centre, axes * gain)
        codes = codebook.learn(features, CODES, np.random.default_rng(0))
        strangeness = max(4 * float(np.quantile(Coded.of(features, codes).misfit, 0.995)), 0.02)
        return cls(speckled, centre, axes * gain, brightness((axes / gain).T), codes, strangeness)

    def features(self, look: Floats) -> Floats:
        return product(look - self.centre, self.projection)

    def code(self, look: Floats) -> Coded:
        return Coded.of(self.features(look), self.codes, self.strangeness)


@dataclass(frozen=True)
class View:
    """A tile's superpixels.

    Attributes
    ----------
    looks, coded
        For each image: the `looks`, and the scaled features with their nearest codes.
    kin, kin_count, typicality
        The nearest code of both images together, the number of such codes, and from 0 to 1 how
        well the code stands for the superpixel.
    laplacian
        Of the tile's adjacency, with strong links where no image shows an edge.
    roughness
        The contrast with the neighbours that both images show, where 1 is usual.
    """

    looks: list[Floats]
    coded: list[Coded]
    kin: Labels
    kin_count: int
    typicality: Floats
    laplacian: sparse.csr_array
    roughness: Floats


@dataclass(frozen=True)
class Vocabulary:
    """What turns a tile into a `View`.

    `joint_spread` is the usual squared distance from the nearest joint code, `contrasts` the
    usual one between neighbours in each image, and `degree` the usual sum of links.
    """

    lexicons: list[Lexicon]
    joint_codes: Floats
    joint_spread: float
    contrasts: list[float]
    degree: float

    @classmethod
    def fit(cls, looks: list[Floats], speckled: list[bool], graph: SpatialGraph) -> Self:
        lexicons = Lexicon.pair(looks, speckled)
        features = list(map(Lexicon.features, lexicons, looks))
        joint = _thinned(np.hstack(features))
        joint_codes = codebook.learn(joint, CODES, np.random.default_rng(0))
        contrasts = [graph.contrast(part) for part in features]
        usual = list(map(typical, contrasts))
        return cls(
            lexicons,
            joint_codes,
            max(float(np.median(Coded.of(joint, joint_codes).misfit)), 1e-4),
            usual,
            typical(graph.degree(_links(graph, list(map(np.divide, contrasts, usual))))),
        )

    def view(self, looks: list[Floats], graph: SpatialGraph) -> View:
        coded = list(map(Lexicon.code, self.lexicons, looks))
        features = [image.features for image in coded]
        joint = Coded.of(np.hstack(features), self.joint_codes, self.joint_spread)
        contrasts = [graph.contrast(f) / c for f, c in zip(features, self.contrasts, strict=True)]
        remote = 1 + 0.3 * joint.misfit
        return View(
            looks,
            coded,
            joint.members,
            len(self.joint_codes),
            1 / (remote * remote * remote),
            graph.laplacian(_links(graph, contrasts) / self.degree),
            np.minimum(*map(graph.degree, contrasts)) / np.maximum(graph.degree(), 1),
        )


def _links(graph: SpatialGraph, contrasts: list[Array]) -> Array:
    return np.asarray(np.sqrt(agreement_weights(*contrasts)) / graph.length)


def _thinned(rows: Array) -> Array:
    if len(rows) <= _MOST_LEARNED:
        return rows
    return rows[np.sort(np.random.default_rng(0).permutation(len(rows))[:_MOST_LEARNED])]
