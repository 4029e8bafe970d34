"""When a map should not be trusted."""

from ...core.arrays import Floats
from .prediction import LEAST_TRUST, Direction

# The share of either image's variance that the other must explain.
_LEAST_EXPLAINED = 0.1
# Beyond this share of changed ground, the rest has hardly a better claim to be the unchanged.
_MOST_CHANGED = 0.4

UNRELATED = (
    "The map is doubtful: one image hardly predicts the other. Check that both show the same "
    "ground, mask clouds, take a larger area with more kinds of land cover, or say what to look "
    'for with expect="darker" or "brighter" (--expect).'
)
AMBIGUOUS = (
    "The map is doubtful: so much differs that the fit cannot tell which part changed. Say what "
    'to look for with expect="darker" or "brighter" (--expect), mask clouds and sea, or take a '
    "larger area with more unchanged ground."
)


def doubts(directions: list[Direction], lead: int, unchanged: Floats) -> tuple[str, ...]:
    """Judge a fit by the superpixels that it takes for unchanged."""
    rarer = directions[lead].rarer_look()
    if max(1 - unchanged.mean(), rarer.mean()) > _MOST_CHANGED or (
        rarer.any() and unchanged[rarer].mean() > 0.5
    ):
        return (AMBIGUOUS,)
    explained = max(direction.fit(unchanged + LEAST_TRUST).explained for direction in directions)
    return (UNRELATED,) if explained < _LEAST_EXPLAINED else ()
