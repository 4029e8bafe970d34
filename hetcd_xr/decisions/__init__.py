"""From a method's scores to a change map: threshold rules, examples, doubt and kinds."""

from typing import TYPE_CHECKING

from ..core.registry import Registry

if TYPE_CHECKING:
    from .rules import Rule

RULES: "Registry[Rule]" = Registry.of(
    __name__,
    {
        "background": "background:Background",
        "otsu": "thresholds:otsu",
        "kittler-illingworth": "thresholds:kittler_illingworth",
        "k-means": "thresholds:k_means",
        "fuzzy-c-means": "thresholds:fuzzy_c_means",
        "graph-cut": "rules:Cut",
    },
)
