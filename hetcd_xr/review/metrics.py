"""Scoring a result against a truth, tile by tile."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from ..core.arrays import Array
from ..core.pixels.nodata import FILLS
from ..errors import HetcdError, warn
from ..geo.result import Result
from ..lazy.windows import Window
from ..read.arguments import Raster
from ..read.layers.truth import LABELS, classes_of, open_truth, truth_labels

# Differences are ranked by their leading bits: those within 0.05% of each other may tie.
_DROPPED_BITS = 12


def ranks_of(values: Array) -> Array:
    """Make integers that sort as floats do, by flipping the bits of the negative ones."""
    bits = (values.astype(np.float32) + np.float32(0)).view(np.int32)
    return np.asarray(bits ^ ((bits >> 31) & 0x7FFFFFFF))


@dataclass(frozen=True)
class Tally:
    """Pixel counts that add up across tiles.

    Attributes
    ----------
    confusion
        By label in the truth, then unchanged, changed or no data in the result.
    ranks, counts
        The occupied bins of the difference, and their pixels by label.
    """

    confusion: Array
    ranks: Array
    counts: Array

    @classmethod
    def of(
        cls, nodata: float | None, window: Window, change: Array, difference: Array, truth: Array
    ) -> Self:
        labels = truth_labels(truth, nodata)
        known, width = labels < len(LABELS), len(LABELS)
        confusion = np.bincount(
            labels[known] * 3 + np.minimum(change[known], 2), minlength=3 * width
        )
        known &= (change != FILLS["change"]) & ~np.isnan(difference)
        rank = ranks_of(difference[known]) >> _DROPPED_BITS
        least = rank.min() if rank.size else 0
        counts = np.bincount((rank - least) * width + labels[known])
        counts = np.pad(counts, (0, -len(counts) % width)).reshape(-1, width)
        occupied = np.flatnonzero(counts.any(axis=1))
        return cls(confusion.reshape(width, 3), occupied + least, counts[occupied])

    @classmethod
    def total(cls, parts: Sequence[Self]) -> Self:
        ranks, place = np.unique(
            np.concatenate([part.ranks for part in parts]), return_inverse=True
        )
        counts = np.zeros((len(ranks), len(LABELS)), np.int64)
        np.add.at(counts, place, np.concatenate([part.counts for part in parts]))
        return cls(np.sum([part.confusion for part in parts], axis=0), ranks, counts)

    @property
    def classes(self) -> list[int]:
        """The places of the labels that mean unchanged and changed."""
        return list(classes_of(self.confusion.sum(axis=1)))

    def curves(self) -> tuple[Array, Array, Array]:
        """Return the false-alarm rate, recall and precision, from the highest threshold down."""
        steps = self.counts[::-1, self.classes]
        alarms, hits = np.cumsum(steps[steps.any(axis=1)], axis=0).T
        with np.errstate(invalid="ignore"):
            return alarms / alarms[-1:], hits / hits[-1:], hits / (hits + alarms)

    def scores(self) -> dict[str, float]:
        (tn, fp, _), (fn, tp, _) = self.confusion[self.classes].tolist()
        total = tn + fp + fn + tp
        if not total:
            raise HetcdError(
                "The truth labels no pixel that the result covers. "
                "Check its no-data value and its place."
            )
        if not tn + fp:
            warn(
                "The truth has only the changed class, so most scores are undefined. If the rest "
                "is unchanged, give it the value 0 and not no-data."
            )
        chance = (tp + fp) * (tp + fn) + (tn + fn) * (tn + fp)
        alarms, recall, precision = self.curves()
        gain = np.diff(recall, prepend=0)
        return {
            "true_positives": tp,
            "false_positives": fp,
            "false_negatives": fn,
            "true_negatives": tn,
            "overall_accuracy": (tp + tn) / total,
            "kappa": _ratio(total * (tp + tn) - chance, total**2 - chance),
            "f1": _ratio(2 * tp, 2 * tp + fp + fn),
            "iou": _ratio(tp, tp + fp + fn),
            "false_alarm_rate": _ratio(fp, fp + tn),
            "miss_rate": _ratio(fn, fn + tp),
            "roc_auc": float((np.diff(alarms, prepend=0) * (recall - gain / 2)).sum()),
            "pr_auc": float((gain * precision).sum()),
        }


def evaluate(result: Result, truth: Raster) -> dict[str, float]:
    layer = open_truth(truth, result.grid)
    tallies = result.each_tile(
        partial(Tally.of, layer.nodata), ["change", "difference"], "Scoring", layer.data
    )
    return Tally.total(tallies).scores()


def _ratio(part: int, whole: int) -> float:
    return part / whole if whole else float("nan")
