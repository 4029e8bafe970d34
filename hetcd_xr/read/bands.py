"""What the name of a band says: which band it is, and whether it measures the ground."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import NamedTuple, TypeAlias

import numpy as np

from ..core.arrays import Array, Mask
from ..errors import unknown

Label: TypeAlias = int | str
Bands: TypeAlias = Sequence[Label] | None

_NOT_MEASURED = re.compile(
    r".*(angle|incidence|zenith|azimuth|elevation|mask|quality|cloud).*|dem(_.*)?|height|slope"
    r"|l(at|atitude|on|ongitude)|aot|wvp|tci(_[rgb])?|(sr_)?qa.*|st_(?!b\d).*|msk_.*|scl|clm|clp"
    r"|cld|snw|[sv][az]a|[el]?lia|inc|inc_map|ls_map|theta|alpha|valid|scatteringarea|area"
    r"|pixel_qa|radsat_qa|sr_atmos_opacity|solar_.*|view_.*"
)
_IN_A_FILE_NAME = re.compile(
    r"(?:^|[_.-])((?:S[RT]_)?B\d\d?|B8A|QA_PIXEL|QA_RADSAT|QA60|SCL|AOT|WVP|Fmask|dataMask|[VH]{2}"
    r"|angle|red|green|blue|nir)(?=$|[_.-])",
    re.IGNORECASE,
)


class Quality(NamedTuple):
    """How a layer marks pixels without data, and those under cloud or its shadow."""

    missing: Callable[[Array], Mask] | None
    cloudy: Callable[[Array], Mask] | None


def _is_zero(values: Array) -> Mask:
    return np.asarray(values == 0)


def _is_one(values: Array) -> Mask:
    return np.asarray(values == 1)


@dataclass(frozen=True)
class _Among:
    classes: tuple[int, ...]

    def __call__(self, values: Array) -> Mask:
        return np.isin(values, self.classes)


@dataclass(frozen=True)
class _AnyBit:
    bits: int

    def __call__(self, values: Array) -> Mask:
        return np.asarray(np.nan_to_num(values).astype(np.int64) & self.bits != 0)


_QUALITIES = {
    # No data and defective; then cloud shadow, cloud of medium and high probability, and cirrus.
    "scl": Quality(_Among((0, 1)), _Among((3, 8, 9, 10))),
    # Fill; then dilated cloud, cirrus, cloud and shadow.
    "qa_pixel": Quality(_AnyBit(0b1), _AnyBit(0b11110)),
    "qa60": Quality(None, _AnyBit(0b11 << 10)),
    "clm": Quality(None, _is_one),
    "datamask": Quality(_is_zero, None),
    "alpha": Quality(_is_zero, None),
}


def canonical(label: Label) -> str:
    """Spell a band's name so that B4, B04, SR_B4 and b04_10m agree, as VV and Sigma0_VV do."""
    name = re.sub(r"^(sr|toa|boa|(sigma|gamma|beta)0)_(?=b\d|[vh]{2})", "", str(label).lower())
    return re.sub(r"^b0(?=\d)", "b", re.sub(r"_([126]0m|db)$", "", name))


def measures(label: Label) -> bool:
    """Tell a measurement of the ground from an angle, a height or a flag."""
    return not _NOT_MEASURED.fullmatch(canonical(label))


def quality_of(label: Label | None) -> Quality | None:
    return _QUALITIES.get(canonical(label or ""))


def band_in(file_name: str) -> str | None:
    """Find the band that a file is named for, as in T50SQE_20230824T024549_B04_10m.jp2."""
    found = _IN_A_FILE_NAME.findall(file_name)
    return str(found[-1]) if found else None


def choose_bands(name: str, labels: Sequence[Label], wanted: Bands) -> list[int]:
    """Return the places of the wanted bands, each given by its name or its number from 1."""
    if wanted is None:
        return list(range(len(labels)))
    spelled, places = [canonical(label) for label in labels], []
    for band in wanted:
        if isinstance(band, Integral) and 1 <= int(band) <= len(labels):
            places.append(int(band) - 1)
        elif isinstance(band, str) and band in labels:
            places.append(labels.index(band))
        elif isinstance(band, str) and spelled.count(canonical(band)) == 1:
            places.append(spelled.index(canonical(band)))
        else:
            names = [label for label in labels if isinstance(label, str)]
            raise unknown(f"band of {name}:", band, [f"1 to {len(labels)}", *names])
    return places


def matching_order(model: Sequence[Label], labels: Sequence[Label]) -> list[int] | None:
    """Return the places in `labels` of the bands of `model`, if both name the same bands."""
    wanted, own = ([canonical(label) for label in each] for each in (model, labels))
    named = all(isinstance(label, str) and not label.isdigit() for label in (*model, *labels))
    if not named or len(set(own)) < len(own) or sorted(wanted) != sorted(own):
        return None
    return [own.index(name) for name in wanted]


def natural(name: str) -> list[tuple[str, float]]:
    """A key by which B2 sorts before B10, and B8A after B08."""
    return [(text, float(number or -1)) for text, number in re.findall(r"(\D*)(\d*)", name.lower())]
