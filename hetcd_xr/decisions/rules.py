"""Fitting the rule that `threshold=` names on the sample, so that every tile can apply it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, Self, TypeAlias

import numpy as np

from ..core.arrays import Array, Floats, Mask
from ..core.graphs import cut
from ..core.graphs.spatial import SpatialGraph, typical
from ..core.protocol import Decision, Scores
from ..core.tile import Tile
from . import RULES, thresholds
from .background import Background

# The weight of the data against the neighbours in a cut: lambda in IRG-McS.
BALANCE = 0.05


class Fittable(Protocol):
    def fit(self, sample: Tile, scores: Scores) -> Decision: ...


# A rule is a class that fits itself, or a function that splits scores in two.
Rule: TypeAlias = Fittable | Callable[[Floats], float]


def fit_decision(rule: str | float, sample: Tile, scores: Scores, sensitivity: float) -> Decision:
    """Fit one of `RULES`, or take a number. For that, `sensitivity` multiplies the odds."""
    if not isinstance(rule, str):
        return Level(rule - math.log(sensitivity))
    if rule == "background":
        return Background.fit(sample, scores).with_sensitivity(sensitivity)
    chosen = RULES[rule]
    if hasattr(chosen, "fit"):
        return chosen.fit(sample, scores)
    return Level(chosen(scores.population(sample)))


@dataclass(frozen=True)
class Level(Decision):
    """Whatever scores above the threshold has changed."""

    threshold: float
    reach: int = 0

    def decide(self, tile: Tile, scores: Scores) -> Mask:
        return scores.pixels(tile) > self.threshold


@dataclass(frozen=True)
class Cut(Decision):
    """A minimum cut with the data term of IRG-McS (16) on one difference image, as SCEM uses.

    Neighbours pull together by exp(-d / (2 mean d)) over their distance, where d is the squared
    difference of their scores. Scores count from `least`.
    """

    threshold: float
    least: float
    contrast: float
    hard: float
    reach = cut.REACH

    @classmethod
    def fit(cls, sample: Tile, scores: Scores, least: float = 0, most: float = np.inf) -> Self:
        """Fit on scores that are clipped to a range."""
        values = np.clip(scores.superpixels(sample), least, most)
        graph = SpatialGraph.of(sample.superpixels, 2 * sample.size)
        contrast = typical(graph.contrast(values[:, None]))
        hard = cut.strongest_pull(graph, _pull(graph, values, contrast))
        return cls(thresholds.otsu(values), least, contrast, hard)

    def decide(self, tile: Tile, scores: Scores) -> Mask:
        values = np.maximum(scores.superpixels(tile), self.least)
        graph = SpatialGraph.of(tile.superpixels, 2 * tile.size)
        costs = cut.data_costs(values, self.threshold, BALANCE, self.hard)
        changed = cut.minimum_cut(graph, _pull(graph, values, self.contrast), *costs)
        return tile.superpixels.paint(changed, False)


def _pull(graph: SpatialGraph, values: Floats, contrast: float) -> Array:
    likeness = np.exp(-graph.contrast(values[:, None]) / (2 * contrast))
    return np.asarray((1 - BALANCE) * likeness / graph.length)
