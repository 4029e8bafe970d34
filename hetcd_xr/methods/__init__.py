"""The detectors, one a file: NumPy in, NumPy out."""

from typing import TYPE_CHECKING

from ..core.registry import Registry

if TYPE_CHECKING:
    from ..core.protocol import Method

DETECTORS: "Registry[type[Method]]" = Registry.of(
    __name__,
    {
        "fusion": "fusion:Fusion",
        "irg-mcs": "irg_mcs:IrgMcs",
        "scem": "scem:Scem",
        "egsr": "egsr:Egsr",
        "rmn": "rmn:Rmn",
        "cva": "classical:Cva",
        "log-ratio": "classical:LogRatio",
        "mean-ratio": "classical:MeanRatio",
        "neighborhood-ratio": "classical:NeighborhoodRatio",
        "mad": "mad:Mad",
        "irmad": "mad:IrMad",
    },
)
# These take a difference image as a third input.
ENHANCERS: "Registry[type[Method]]" = Registry.of(__name__, {"glgde": "glgde:Glgde"})
