"""The training loop: the only part that needs PyTorch."""

import time
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch.nn import functional

from hetcd_xr.core.arrays import Floats
from hetcd_xr.methods.fusion.appearance import Appearance
from hetcd_xr.methods.fusion.evidence import Evidence
from hetcd_xr.methods.fusion.network import Layers, Network, forward, shapes
from hetcd_xr.methods.fusion.statistics import Statistics
from hetcd_xr.methods.fusion.weighted import Weighted

from .examples import Example, Examples

WIDTH = 16
# Features cost more than a gradient, so each step adds some that were made for earlier ones.
FRESH, REPLAYED, REMEMBERED = 3, 4, 1500
RATE = 8e-3
DECAY = 0.1
# The weight of one minus kappa in the loss, beside the cross-entropy.
KAPPA = 0.6
# The chance that a feature is hidden, so that the network leans on no single one.
DROPOUT = 0.04
_MEASURED = 2500


def _mix(matrix: Any, planes: Any, bias: Any, rectify: bool) -> Any:
    out = functional.conv2d(planes, matrix[..., None, None], bias if bias.ndim == 1 else None)
    out = out if bias.ndim == 1 else out.add_(bias[..., None, None])
    return out.relu_() if rectify else out


def _convolve(matrix: Any, planes: Any, bias: Any, rectify: bool) -> Any:
    out = functional.conv2d(planes, matrix.reshape(len(matrix), -1, 3, 3), bias, padding=1)
    return out.relu_() if rectify else out


TORCH = Layers(
    _mix,
    _convolve,
    functional.relu,
    lambda planes: functional.avg_pool2d(planes, 2),
    lambda fine, coarse: fine + functional.interpolate(coarse, scale_factor=2),
)


@dataclass
class _Fit:
    """An example in the middle of its rounds. Each starts from the network's own last map."""

    example: Example
    appearance: Appearance
    probability: Floats
    rounds: int
    turn: int = 0

    @classmethod
    def of(cls, example: Example, rng: np.random.Generator) -> "_Fit":
        known = Statistics.of(example.sampled, _MEASURED)
        appearance = Appearance(example.cells, example.expect, known)
        rounds = int(rng.choice([2, 2, 3, 4, 5]))
        return cls(example, appearance, appearance.first_guess(), rounds)

    def lesson(self) -> tuple[Floats, ...]:
        """Return the features with their planes last, the scene's, the labels and their weights."""
        last_map = self.probability * self.example.sampled
        weighted = Weighted(self.appearance, last_map, self.turn == 0)
        given = Statistics(self.appearance.known.cells)
        planes, scalars = Evidence(self.appearance, given, weighted).inputs
        stacked = np.stack(planes, axis=-1, dtype=np.float32)
        return stacked, scalars, self.example.changed, self.example.known


def train(examples: Examples, steps: int, seed: int) -> Network:
    """Return the running mean of the weights, not yet calibrated."""
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(seed)
    rng = np.random.default_rng(seed)
    planes, scalars, *_ = _Fit.of(examples.draw(), rng).lesson()
    weights = _initial(planes.shape[-1], len(scalars))
    mean = {name: value.detach().clone() for name, value in weights.items()}
    # Muon reaches the same loss as Adam in far fewer steps, but only takes proper matrices.
    matrices = [value for value in weights.values() if value.ndim == 2 and len(value) > 1]
    others = [value for value in weights.values() if value.ndim == 1 or len(value) == 1]
    optimisers = [
        torch.optim.Muon(matrices, RATE, DECAY, adjust_lr_fn="original"),
        torch.optim.AdamW(others, RATE / 2, weight_decay=0),
    ]
    fits: list[_Fit] = []
    memory: deque[tuple[Floats, ...]] = deque(maxlen=REMEMBERED)
    losses, start = [], time.perf_counter()
    for step in range(steps):
        fits = [fit for fit in fits if fit.turn < fit.rounds]
        while len(fits) < FRESH:
            fits.append(_Fit.of(examples.draw(), rng))
        batch = [fit.lesson() for fit in fits]
        memory.extend(batch)
        batch += [_turned(rng, *memory[i]) for i in rng.integers(len(memory), size=REPLAYED)]
        planes, scalars, changed, known = map(np.stack, zip(*batch, strict=True))
        # Few scenes give few values of these, which would tell the network which scene it sees.
        scalars = scalars + rng.normal(0, 0.15, scalars.shape).astype(np.float32)
        kept = rng.random((len(planes), 1, 1, planes.shape[-1])) > DROPOUT
        kept[..., 0] = True
        planes *= kept
        inputs = torch.from_numpy(np.ascontiguousarray(planes)).permute(0, 3, 1, 2)
        raw = forward(TORCH, weights, inputs, torch.from_numpy(scalars))
        loss = _loss(raw, torch.from_numpy(changed), torch.from_numpy(known))
        loss.backward()
        torch.nn.utils.clip_grad_norm_(weights.values(), 1)
        pace = min((step + 1) / 50, 1, 0.05 + 1.5 * (1 - step / steps))
        for optimiser, rate in zip(optimisers, (RATE, RATE / 2), strict=True):
            optimiser.param_groups[0]["lr"] = rate * pace
            optimiser.step()
            optimiser.zero_grad()
        for name, value in weights.items():
            mean[name].lerp_(value.detach(), max(1 / (step + 1), min(15 / steps, 1)))
        for fit, probability in zip(fits, raw.detach().sigmoid().numpy(), strict=False):
            fit.probability, fit.turn = probability, fit.turn + 1
        losses.append(loss.item())
        if (step + 1) % 500 == 0:
            seconds = time.perf_counter() - start
            print(
                f"step {step + 1}: loss {np.mean(losses[-500:]):.3f}, {seconds:.0f} s", flush=True
            )
    unchanged = {"calibration": np.ones(2, np.float32)}
    return Network({name: value.numpy() for name, value in mean.items()} | unchanged)


def _initial(planes: int, scalars: int) -> dict[str, Any]:
    weights = {}
    for name, (outputs, inputs) in shapes(planes, scalars, WIDTH).items():
        weights[name] = torch.randn(outputs, inputs) * 0.7 / inputs**0.5
        if name != "scene":
            weights[f"{name}_bias"] = torch.full((outputs,), -2.0 if name == "leave" else 0.05)
    return {name: value.requires_grad_() for name, value in weights.items()}


def _turned(rng: np.random.Generator, *parts: Floats) -> tuple[Floats, ...]:
    """Mirror or transpose an input and its labels. No feature depends on a direction."""
    step, transposed = rng.choice([-1, 1]), rng.random() < 0.5
    return tuple(
        part if part.ndim == 1 else part.swapaxes(0, int(transposed))[::step] for part in parts
    )


def _loss(raw: Any, changed: Any, known: Any) -> Any:
    known = known / (known.sum((1, 2), keepdim=True) + 50)

    def mean(values: Any) -> Any:
        return (values * known).sum((1, 2))

    entropy = mean(functional.binary_cross_entropy_with_logits(raw, changed, reduction="none"))
    probability = raw.sigmoid()
    flagged, true = mean(probability), mean(changed)
    wrong = flagged + true - 2 * mean(probability * changed)
    by_chance = flagged + true - 2 * flagged * true
    # Where nothing changed there is no kappa, and this term grows with the share that is flagged.
    least = 0.01 + 0.04 * torch.exp(-true / 0.005)
    return (entropy + KAPPA * wrong / (by_chance + least)).mean()
