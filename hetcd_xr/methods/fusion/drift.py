"""Brightness that drifts across an image, as across a radar swath or under haze."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...core.arithmetic import covariance, divisor, product
from ...core.arrays import Array, Floats
from ...core.threads import both
from . import constants
from .evidence import Hypothesis, predicting, trusted, two_looks
from .view import Codebook, brightness, thinned


@dataclass(frozen=True)
class Drift:
    """For each image, a plane over the scene: an offset to radar in the log, or else a gain."""

    middle: Array
    slopes: list[Floats]
    speckled: list[bool]

    @classmethod
    def fit(cls, tables: list[Floats], speckled: list[bool], places: Array) -> Self:
        """Fit planes to what the other image does not explain, on ground that seems unchanged."""
        few = thinned(len(places))
        tables, places = [table[few] for table in tables], places[few]
        books = both(Codebook.fit, tables, speckled)
        coded = list(map(Codebook.code, books, tables))
        trust = [trusted(Hypothesis.plain(image, books), coded, books) for image in (0, 1)]
        weights = trust[0] * trust[1]
        middle, slopes = np.average(places, axis=0, weights=weights), []
        for image, (table, book) in enumerate(zip(tables, books, strict=True)):
            line = predicting(image, coded, books, trust[image])
            excess = product(line.residual(coded[1 - image], coded[image].features), book.brighter)
            terms = places - middle
            if not book.speckled:
                terms = terms * (brightness(table) + constants.BLACK)[:, None]
            # A flood on one side of the scene is a step, which must stay out of the plane.
            step = two_looks(image, coded, books)
            step -= np.average(step, weights=weights)
            moments = covariance(np.column_stack([terms, excess, step]), weights)
            moments -= np.outer(moments[3], moments[3]) / divisor(moments[3, 3])
            slope = np.linalg.solve(moments[:2, :2] + 1e-4 * np.eye(2), moments[:2, 2])
            chance = constants.LEAST_DRIFT**2 * moments[2, 2] / max(slope @ moments[:2, 2], 1e-12)
            slopes.append(slope * max(1 - chance, 0))
        return cls(middle, slopes, speckled)

    def remove(self, tables: list[Floats], places: Array) -> list[Array]:
        """Return the statistics as they would be in the middle of the scene."""
        flat = []
        for table, slope, speckled in zip(tables, self.slopes, self.speckled, strict=True):
            if slope.any():
                plane = np.nan_to_num(product(places - self.middle, slope))[:, None]
                gain = np.ones(1) if speckled else 1 / np.clip(1 + plane, 0.5, 2)
                table = table * gain
                table[:, :-1] += -plane if speckled else constants.BLACK * (gain - 1)
            flat.append(table)
        return flat
