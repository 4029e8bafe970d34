"""A tile as fusion sees it: the features, codes and links of its superpixels."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...core.arrays import Array, Floats, Labels
from ...core.graphs import codebook
from ...core.graphs.regression import Coded, neighbourhoods
from ...core.graphs.spatial import SpatialGraph, typical
from ...core.superpixels.components import Components
from ...core.threads import both
from ...core.tile import Solver, Tile
from . import constants

# Codes are learned from this many superpixels at most, which only bounds the time.
_MOST_LEARNED = 10_000


def brightness(table: Floats) -> Floats:
    """Return the mean of the bands of one image's statistics."""
    return np.asarray(np.einsum("ij->i", table[:, :-1]) / (table.shape[1] - 1))


@dataclass(frozen=True)
class Codebook:
    """One image's features, and its covers: their typical values.

    Attributes
    ----------
    components
        From a tile's statistics to the features.
    brighter
        The change in brightness that a step along each feature brings.
    novelty
        A squared distance from the nearest code, twice as far as the sample hardly reaches.
    neighbours
        For each code, the weights of the codes on which its line is fitted.
    """

    speckled: bool
    components: Components
    brighter: Floats
    codes: Floats
    novelty: float
    neighbours: Floats

    @classmethod
    def fit(cls, table: Floats, speckled: bool) -> Self:
        table = table[thinned(len(table))]
        components = Components.fit(table, constants.COMPONENTS)
        features, brighter = components(table), brightness((components.axes / components.gain).T)
        codes = codebook.learn(features, constants.CODES, np.random.default_rng(0))
        coded = Coded.of(features, codes)
        novelty = max(4 * float(np.quantile(coded.misfit, 0.995)), 0.02)
        near = neighbourhoods(codes, coded.members, constants.NEIGHBOURHOOD)
        return cls(speckled, components, brighter, codes, novelty, near)

    def code(self, table: Floats) -> Coded:
        return Coded.of(self.components(table), self.codes, self.novelty)


@dataclass(frozen=True)
class View:
    """A tile's superpixels.

    Attributes
    ----------
    tables, coded
        For each image: the statistics, and the features with their nearest codes.
    joint, joint_count, typicality
        The nearest code of both images together, the number of such codes, and from 0 to 1 how
        well the code stands for the superpixel.
    solver
        For the Laplacian of the tile's adjacency, with strong links where no image shows an edge.
    roughness
        The contrast with the neighbours that both images show, where 1 is usual.
    """

    tables: list[Floats]
    coded: list[Coded]
    joint: Labels
    joint_count: int
    typicality: Floats
    solver: Solver
    roughness: Floats


@dataclass(frozen=True)
class Encoder:
    """What turns a tile into a `View`.

    `joint_spread` is the usual squared distance from the nearest joint code, `contrasts` the
    usual one between neighbours in each image, and `degree` the usual sum of links.
    """

    codebooks: list[Codebook]
    joint_codes: Floats
    joint_spread: float
    contrasts: list[float]
    degree: float

    @classmethod
    def fit(cls, tables: list[Floats], speckled: list[bool], graph: SpatialGraph) -> Self:
        codebooks = both(Codebook.fit, tables, speckled)
        features = [book.components(table) for book, table in zip(codebooks, tables, strict=True)]
        joint = np.hstack(features)[thinned(graph.vertices)]
        joint_codes = codebook.learn(joint, constants.CODES, np.random.default_rng(0))
        contrasts = [graph.contrast(part) for part in features]
        usual = list(map(typical, contrasts))
        return cls(
            codebooks,
            joint_codes,
            max(float(np.median(Coded.of(joint, joint_codes).misfit)), 1e-4),
            usual,
            typical(graph.degree(_links(graph, list(map(np.divide, contrasts, usual))))),
        )

    def view(self, tables: list[Floats], tile: Tile) -> View:
        graph, coded = tile.adjacency, list(map(Codebook.code, self.codebooks, tables))
        features = [image.features for image in coded]
        joint = Coded.of(np.hstack(features), self.joint_codes, self.joint_spread)
        contrasts = [graph.contrast(f) / c for f, c in zip(features, self.contrasts, strict=True)]
        # Near exp(-misfit), but with a longer tail, and the same to the bit in every tile.
        remote = 1 + joint.misfit / 3
        return View(
            tables,
            coded,
            joint.members,
            len(self.joint_codes),
            1 / (remote * remote * remote),
            tile.solver(_links(graph, contrasts) / self.degree),
            np.minimum(*map(graph.degree, contrasts)) / np.maximum(graph.degree(), 1),
        )


def _links(graph: SpatialGraph, contrasts: list[Array]) -> Array:
    return np.asarray(1 / ((1 + (contrasts[0] + contrasts[1]) / 2) * graph.length))


def thinned(count: int) -> Labels:
    """Choose the rows to learn from."""
    return np.sort(np.random.default_rng(0).permutation(count)[:_MOST_LEARNED])
