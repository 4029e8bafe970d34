"""Fusion, the default detector: structural evidence, weighed by a small trained network."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from scipy.special import expit
from threadpoolctl import ThreadpoolController

from ...core.arrays import Floats
from ...core.pixels.borders import border_cells, sharpen
from ...core.pixels.cells import interpolate
from ...core.protocol import Fit, Method, Scores, choice
from ...core.tile import Tile
from .appearance import Appearance
from .cells import Cells
from .evidence import Evidence
from .network import STRIDE, WEIGHTS, Network
from .statistics import Statistics
from .weighted import Weighted

ROUNDS = 5
_THREADS = ThreadpoolController()
# Rises whenever the features change. The weights speak for themselves, by their checksum.
_FEATURES_REVISION = 5
# Statistics are measured on this many of the sample's cells, which only bounds the time.
_MOST_MEASURED = 24_000
_EXPECTED = {None: 0, "darker": -1, "brighter": 1}
# Below this share of variance explained, in both directions, the images show nothing in common.
# It takes some cells, and an image that is not blank, to tell.
_LEAST_EXPLAINED, _LEAST_CELLS = 0.15, 100
# The darkness beyond which ground is no more likely to be water, as `Appearance.darkness` has it.
_DARKEST = 1.5
# With `expect`, ground that changed the other way loses so many raw log-odds for each standard
# deviation beyond the first. Training shows the network too few such scenes to rely on it.
_CONTRARY = 4
_UNRELATED = (
    "The map is doubtful: neither image predicts the other, as when one shows only cloud or "
    "another place. Look at both, and choose another date or mask the clouds."
)


@dataclass(frozen=True)
class Fusion(Method):
    """Weigh the `Evidence` of change in each square cell with a `Network`.

    The evidence depends on statistics of unchanged ground, and so on the map. The fit alternates
    between the two on the sample, and keeps the last statistics for the tiles.
    """

    expect: str | None = choice(*_EXPECTED)

    network: ClassVar[Network] = Network.load(WEIGHTS)
    revision = _FEATURES_REVISION * 10**8 + network.checksum % 10**8
    threshold = 0.0
    gives_log_odds = True
    superpixels = "squares"
    superpixel_count = 20_000
    size_limits = (3, 5)
    sample_cells = 100_000
    patch_cells = 48
    stride = STRIDE
    # With `expect`, the user says that there was an event. Being dark in the later image is then
    # itself evidence, as in a threshold on the radar: so many raw log-odds for each unit of it.
    darkness: ClassVar[float] = 2.5

    def in_a_series(self) -> "Fusion":
        return _FusionOfOneDate(self.expect)

    def reach(self, size: int) -> int:
        return 3 * STRIDE

    def fit(self, sample: Tile) -> Fit:
        cells = Cells.of(sample)
        # The matrices are small. BLAS's threads would only spin, and round by their number.
        with _THREADS.limit(limits=1, user_api="blas"):
            scorer, raw, evidence = FusionScorer.fit(self.network, cells, _EXPECTED[self.expect])
        varied = cells.valid.sum() > _LEAST_CELLS and np.ptp(cells.images[1][0][cells.valid]) > 0
        unrelated = bool(varied and max(evidence.explained) < _LEAST_EXPLAINED)
        scorer = replace(scorer, darkness=self.darkness)
        scores = scorer.on_pixels(sample, evidence, raw)
        return Fit(scorer, scores, doubts=(_UNRELATED,) * unrelated)


class _FusionOfOneDate(Fusion):
    """On a dry date, counting darkness as evidence would only flag the darkest fields."""

    darkness = 0


@dataclass(frozen=True)
class FusionScorer:
    """The network, and the statistics behind the `Appearance` and the `Evidence` of a tile."""

    network: Network
    expect: int
    appearance: Statistics
    evidence: Statistics
    darkness: float = 0

    @classmethod
    def fit(
        cls, network: Network, cells: Cells, expect: int, rounds: int = ROUNDS
    ) -> tuple[Self, Floats, Evidence]:
        """Also return the last round's raw log-odds, and its evidence."""
        known = Statistics.of(cells.valid, _MOST_MEASURED)
        appearance = Appearance(cells, expect, known)
        probability = appearance.first_guess()
        for turn in range(rounds):
            given = Statistics(known.cells)
            evidence = Evidence(appearance, given, Weighted(appearance, probability, turn == 0))
            raw = network(*evidence.inputs)
            probability = expit(raw)
        return cls(network, expect, known.fitted(), given.fitted()), raw, evidence

    def score(self, tile: Tile) -> Scores:
        appearance = Appearance(Cells.of(tile), self.expect, self.appearance)
        evidence = Evidence(appearance, self.evidence)
        return self.on_pixels(tile, evidence, self.network(*evidence.inputs))

    def on_pixels(self, tile: Tile, evidence: Evidence, raw: Floats) -> Scores:
        """Bring the cells' log-odds to the pixels, or average them over any other superpixels."""
        appearance = evidence.appearance
        if self.expect:
            raw = raw + self.darkness * np.clip(appearance.darkness(), -_DARKEST, _DARKEST)
            raw -= _CONTRARY * np.maximum(evidence.brightening - 1, 0)
        valid = appearance.valid > 0
        pixels = interpolate(raw, valid, tile.size, tile.valid.shape)
        if not tile.segmenter.is_lattice:
            return Scores(self.network.calibrated(tile.superpixels.mean(pixels)), smooth=True)
        borders = border_cells(raw, valid)
        for levels, moments, stretch in zip(
            tile.levels, tile.moments, tile.radiometry, strict=True
        ):
            sharpen(pixels, raw, borders, tile.size, levels, moments, tile.valid, stretch.speckled)
        # Calibration comes last: its two slopes would move an interpolated border.
        return Scores(by_pixel=self.network.calibrated(pixels))
