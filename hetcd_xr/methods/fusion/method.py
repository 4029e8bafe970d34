"""Fusion, the default detector: its model, and the order in which that is fitted."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from ...core.protocol import Fit, Method, Scores, choice
from ...core.superpixels.refine import refine
from ...core.threads import both
from ...core.tile import Tile
from ...decisions.background import Background
from .doubt import doubts
from .drift import Drift
from .expected import SIGNS, Excess
from .prediction import Direction
from .smoothing import Smoother
from .surprise import Surprise
from .view import View, Vocabulary, looks


class Scale(NamedTuple):
    """How much evidence is pooled, and how much the pool must hold.

    Attributes
    ----------
    neighbours, kinship
        Lambda and kappa in `Fusion`.
    floor, mass
        The least score of changed ground, and the least mass of a patch of it.
    """

    neighbours: float
    kinship: float
    floor: float
    mass: float


ANY_CHANGE = Scale(13, 25, 0.38, 760)
# Across sensors much of the surprise is the ground's own variety, so only large patches count.
# Between images whose bands correlate, this mass is enough.
ALIKE_MASS = 30.0
# One band and one sign leave little noise, and the outline of a flood is fine.
EXPECTED = Scale(2, 6, 1.5, 15)
# The forward direction's head start in variance explained, since change mostly shows in the later
# image. It is wider than the scatter between fits of one scene.
_HEAD_START = 0.2
ROUNDS = 3
# Where all of a cover is suspect, as a river within its flood is, its trusted part stands for it.
_SUSPECT = 0.1


@dataclass(frozen=True)
class Fusion(Method):
    """Flag what look-alikes fail to predict, where that is too strong and too large for chance.

    Unchanged ground of cover c follows y = m_c + B_c x + noise, where x and y are a superpixel's
    features in the two images once a plane of `Drift` is removed. Its evidence e is the size of
    the residual (`Surprise`), or with `expect` its signed brightness (`Excess`), in standard
    deviations of unchanged ground. The scores v minimise

        sum (v_i - e_i)^2 + lambda sum w_ij (v_i - v_j)^2 + kappa sum t_i (v_i - mean v of kin)^2

    over the graph of neighbours, and `Background` outlines the patches that chance does not
    explain. The fit repeats without them.
    """

    expect: str | None = choice(None, *SIGNS)

    revision = 2
    threshold = "background"
    superpixel_count = 20_000
    size_limits = (3, 5)
    sample_cells = 100_000
    patch_cells = 48

    def reach(self, size: int) -> int:
        return 5

    def fit(self, sample: Tile) -> Fit:
        seen = looks(sample)
        speckled = [radiometry.speckled for radiometry in sample.radiometry]
        drift = Drift.fit(seen, speckled, sample.places)
        seen = drift.remove(seen, sample.places)
        vocabulary = Vocabulary.fit(seen, speckled, sample.adjacency)
        view = vocabulary.view(seen, sample.adjacency)
        directions = Direction.both(view.coded, vocabulary.lexicons)
        if self.expect:
            found = _expected(sample, view, directions, SIGNS[self.expect])
            doubted: tuple[str, ...] = ()
        else:
            lead, found = _any_change(sample, view, directions)
            doubted = doubts(directions, lead, found.unchanged)
        scorer = FusionScorer(drift, vocabulary, found.source, found.smoother)
        return Fit(scorer, Scores(found.scores), found.rule, doubted)


class Round(NamedTuple):
    """One pass from evidence to each superpixel's weight as unchanged ground."""

    source: Surprise | Excess
    smoother: Smoother
    scores: Floats
    rule: Background
    unchanged: Floats


def _round(
    sample: Tile, view: View, source: Surprise | Excess, evidence: Floats, scale: Scale
) -> Round:
    smoother, scores = Smoother.fit(scale.neighbours, scale.kinship, view, evidence)
    rule = Background.above(sample, scores, 0, scale.floor, scale.mass)
    return Round(source, smoother, scores, rule, 1.0 - rule.significant(sample, scores))


def _any_change(sample: Tile, view: View, directions: list[Direction]) -> tuple[int, Round]:
    """Let each direction in turn lead. Return the better, and what it found.

    The better one leaves unchanged the ground on which the images explain each other best.
    """
    # A flood can leave the backward turn the better fit, with a map that is no better than chance.
    if directions[0].lexicon.speckled and not directions[1].lexicon.speckled:
        return 0, _led_by(0, sample, view, directions)
    turns = both(lambda lead: _led_by(lead, sample, view, directions), (0, 1))
    forward, backward = (
        sum(direction.fit(turn.unchanged + 1e-3).explained for direction in directions)
        for turn in turns
    )
    lead = int(backward > forward + _HEAD_START)
    return lead, turns[lead]


def _led_by(lead: int, sample: Tile, view: View, directions: list[Direction]) -> Round:
    weights = trusted = directions[lead].trusted()
    unchanged: Floats = np.ones(len(trusted))
    for _ in range(ROUNDS):
        source, evidence = Surprise.fit(view, directions, lead, weights, unchanged)
        mass = ANY_CHANGE.mass ** (1 - source.alike) * ALIKE_MASS**source.alike
        found = _round(sample, view, source, evidence, ANY_CHANGE._replace(mass=mass))
        unchanged = found.unchanged + 1e-3
        # With the patches known, the tails of each cover may count again, and widen its spread.
        weights = trusted**0.4 * (unchanged + _SUSPECT)
    return found


def _expected(sample: Tile, view: View, directions: list[Direction], sign: int) -> Round:
    source, unchanged = Excess.start(view, directions[1].lexicon.codes, sign)
    for _ in range(ROUNDS + 1):
        source = source.refit(view, directions[0], unchanged)
        found = _round(sample, view, source, source.evidence(view), EXPECTED)
        unchanged = found.unchanged
    return found


@dataclass(frozen=True)
class FusionScorer:
    """The fitted stages, in the order in which a tile passes them."""

    drift: Drift
    vocabulary: Vocabulary
    source: Surprise | Excess
    smoother: Smoother

    def score(self, tile: Tile) -> Scores:
        view = self.vocabulary.view(self.drift.remove(looks(tile), tile.places), tile.adjacency)
        scores = self.smoother.smooth(view, self.source.evidence(view))
        return Scores(scores, refine(tile, scores) if isinstance(tile.segmentation, str) else None)
