"""Fusion, the default detector: its model, and the order in which that is fitted."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Mask
from ...core.protocol import Fit, Method, Scores, choice
from ...core.threads import both
from ...core.tile import Tile
from ...decisions.background import Background
from . import constants
from .drift import Drift
from .evidence import Evidence, Hypothesis, plausible, trusted, two_looks
from .merit import Merit, doubts
from .smoothing import Smoother
from .view import Codebook, Encoder, View

ROUNDS = 3
_EXPECTED = {"darker": Hypothesis(1, brighter=0), "brighter": Hypothesis(1, darker=0)}


@dataclass(frozen=True)
class Fusion(Method):
    """Flag what the other image fails to predict, where that is too strong and large for chance.

    A `Hypothesis` says which image shows the change. With y a superpixel's features in that image
    and x those in the other, less any `Drift`, unchanged ground of cover c follows

        y = m_c + B_c x + noise.

    Its `Evidence` e is the size of the residual, in standard deviations of unchanged ground. The
    scores v minimise

        sum (v_i - e_i)^2 + lambda sum w_ij (v_i - v_j)^2 + kappa sum t_i (v_i - its code's mean)^2

    over the graph of neighbours, and `Background` outlines the patches that chance does not
    explain. The fit repeats without them. The hypothesis whose map has the most `Merit` wins.
    """

    expect: str | None = choice(None, *_EXPECTED)

    revision = 3
    threshold = "background"
    superpixel_count = 20_000
    size_limits = (3, 5)
    sample_cells = 100_000
    patch_cells = 48

    def reach(self, size: int) -> int:
        return 5

    def fit(self, sample: Tile) -> Fit:
        tables, speckled = sample.statistics, [each.speckled for each in sample.radiometry]
        drift = Drift.fit(tables, speckled, sample.places)
        tables = drift.remove(tables, sample.places)
        encoder = Encoder.fit(tables, speckled, sample.adjacency)
        view, books = encoder.view(tables, sample), encoder.codebooks
        tried = partial(_tried, sample, view, books)
        sides = two_looks(1, view.coded, books)
        if self.expect:
            hypothesis = _EXPECTED[self.expect]
            found = [tried(hypothesis, sides == hypothesis.brighter - hypothesis.darker)]
        else:
            found = both(partial(tried, changed=np.zeros(len(view.joint), bool)), hypotheses(books))
        best = max(
            found, key=lambda t: t.merit.total + constants.PRIOR * t.evidence.hypothesis.image
        )
        scorer = FusionScorer(drift, encoder, best.evidence, best.smoother)
        doubted = () if self.expect else doubts(best.merit, best.changed, sides)
        return Fit(scorer, Scores(best.scores), best.rule, doubted)


def hypotheses(books: list[Codebook]) -> list[Hypothesis]:
    """Either image may show any change, or above all a darkening, as a flood is."""
    plain = [Hypothesis.plain(image, books) for image in (1, 0)]
    return list(dict.fromkeys([*plain, *(h._replace(brighter=constants.BRIGHT) for h in plain)]))


class Trial(NamedTuple):
    """One hypothesis, fitted."""

    evidence: Evidence
    smoother: Smoother
    scores: Floats
    rule: Background
    changed: Mask
    merit: Merit


def _tried(
    sample: Tile, view: View, books: list[Codebook], hypothesis: Hypothesis, changed: Mask
) -> Trial:
    """Fit, starting from the superpixels that are suspected to have `changed`, if any."""
    covers = view.coded[1 - hypothesis.image].members
    suspect = changed
    least = constants.EXPECTED_MASS if hypothesis in _EXPECTED.values() else constants.MASS
    for _ in range(ROUNDS):
        weights = [~plausible(suspect, covers) + 1e-3] * 2
        if not suspect.any():
            weights[hypothesis.image] = trusted(hypothesis, view.coded, books)
        evidence, own = Evidence.fit(hypothesis, view, books, weights, plausible(changed, covers))
        smoother, scores = Smoother.fit(view, own)
        # Change does not reach into the lower half of the scores, however much of it there is.
        scatter = float(np.diff(np.quantile(scores, [0.05, 0.5]))[0])
        floor = constants.FLOOR * np.sqrt(max(scatter, 0.1))
        # The better the bands lie on a line, the less of a residual is the ground's own variety.
        mass = least * max(1 - evidence.correlation * min(2 * evidence.linearity, 1), 0.1) ** 2
        rule = Background(0, floor).extended(sample, scores, mass)
        changed = rule.significant(sample, scores)
        suspect = changed | (scores > constants.SUSPECT * floor)
    contrast = max(float(np.average(scores, weights=changed + 1e-9)), 2 * floor)
    merit = Merit.of(hypothesis.image, view, books, changed, contrast)
    return Trial(
        evidence, smoother, scores, rule.extended(sample, scores, mass / 2), changed, merit
    )


@dataclass(frozen=True)
class FusionScorer:
    """The fitted stages, in the order in which a tile passes them."""

    drift: Drift
    encoder: Encoder
    evidence: Evidence
    smoother: Smoother

    def score(self, tile: Tile) -> Scores:
        view = self.encoder.view(self.drift.remove(tile.statistics, tile.places), tile)
        return Scores(self.smoother(view, self.evidence(view)), smooth=True)
