"""The table of band names that producers use, with each one's role and its cloud codes.

Planning looks every band up here, to tell measurements from quality layers.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, Mask

MEASUREMENT, QUALITY, OTHER = "measurement", "quality", "other"


class Codes(NamedTuple):
    """Some values of a layer: classes, any of some bits, or all from a least one."""

    among: Sequence[int] = ()
    bits: int = 0
    least: float = np.inf

    def __call__(self, values: Array) -> Mask:
        whole = np.rint(np.nan_to_num(values, nan=-1, posinf=-1, neginf=-1)).astype(np.int32)
        coded = np.isin(whole, self.among) | (whole >= self.least)
        return np.asarray(coded | ((whole & self.bits != 0) & (whole > 0)))


class Row(NamedTuple):
    """Bands that mean one thing.

    Attributes
    ----------
    names, files
        Patterns for a band's `canonical` name, and for the part of a file's name that gives it.
    missing, cloudy
        What a quality layer holds where there is no usable data, and under cloud or its shadow.
    """

    producer: str
    role: str
    names: str
    files: str = ""
    missing: Codes | None = None
    cloudy: Codes | None = None


_ZERO, _ONE = Codes([0]), Codes([1])
TABLE = (
    Row("any", MEASUREMENT, r"b\d+a?|st_b\d+|([vh]{2})\1?", r"(?:S[RT]_)?B\d\d?|B8A|[VH]{2}"),
    Row("any", MEASUREMENT, r"red|green|blue|nir\d*|swir\d+", r"red|green|blue|nir\d*|swir\d+"),
    Row("any", QUALITY, "alpha", missing=_ZERO),
    Row("any", OTHER, r"dem(_.*)?|elevation|height|slope", r"(?:dem|elevation)(?=\.)"),
    Row("any", OTHER, r"l(at|atitude|on|ongitude)|[sv][az]a|valid|area", r"[SV][AZ]A(?=\.)"),
    # No data and defective; then shadow, cloud of medium and high probability, and cirrus.
    Row("Sentinel-2", QUALITY, "scl", "SCL", Codes([0, 1]), Codes([3, 8, 9, 10])),
    Row("Sentinel-2", QUALITY, "qa60", "QA60", cloudy=Codes(bits=0b11 << 10)),
    Row("Sentinel-2", QUALITY, "msk_classi_(opaque|cirrus)", cloudy=_ONE),
    Row("Sentinel-2", QUALITY, "msk_cldprb|cld", "MSK_CLDPRB", cloudy=Codes(least=50)),
    Row("Sentinel-2", OTHER, r"msk_.*|aot|wvp|snw|tci(_[rgb])?|qa[12]0", r"AOT|WVP|TCI|MSK_\w+"),
    # Fill; then dilated cloud, cirrus, cloud and shadow. Collection 1 had shadow and cloud.
    Row("Landsat", QUALITY, "qa_pixel", "QA_PIXEL", Codes(bits=0b1), Codes(bits=0b11110)),
    Row("Landsat", QUALITY, "pixel_qa", "pixel_qa", Codes(bits=0b1), Codes(bits=0b101000)),
    Row("Landsat", OTHER, r"(sr_)?qa_.*|.*_qa|st_.*|sr_atmos_opacity", r"(?:SR_)?QA_[A-Z]+"),
    Row("Landsat", OTHER, r"solar_.*|view_.*", r"ST_[A-Z]+|SR_ATMOS_OPACITY|SR_CLOUD_QA"),
    # Cloud, the ground beside it, and shadow.
    Row("HLS", QUALITY, "fmask", "Fmask", Codes([255]), Codes(bits=0b1110)),
    Row("Planet", QUALITY, "clear", cloudy=_ZERO),
    Row(
        "Planet",
        OTHER,
        r"snow|shadow|haze_.*|(\w+_)?haze|cloud|confidence|udm\d?|unusable.*",
        "udm2?",
    ),
    # Layover, then shadow, each in the slope itself and on the ground that it covers.
    Row("HyP3", QUALITY, "ls_map", "ls_map", Codes(bits=0b11110)),
    Row("HyP3", OTHER, "inc_map|rgb", r"inc_map|(?<=_[0-9A-F]{4}_)(?:area|rgb)(?=\.)"),
    Row("OPERA", QUALITY, "opera_mask", missing=Codes(least=1)),
    Row("OPERA", OTHER, r"number_of_looks|rtc_anf_.*", r"number_of_looks|rtc_anf_\w+"),
    Row("SNAP", QUALITY, "layover_?shadow_?mask", "layover_?shadow_?mask", Codes(least=1)),
    Row("SNAP", OTHER, r"\w*incidence_?angle\w*|[el]?lia|inc|theta", r"[a-z]*incidence_?angle"),
    Row("Earth Engine", QUALITY, "fill_mask", missing=_ZERO),
    Row("Earth Engine", QUALITY, "cloudless_mask", cloudy=_ZERO),
    Row("Earth Engine", OTHER, r"angle|cloud_(dist|prob|score)|cs(_cdf)?|probability", "angle"),
    Row("Sentinel Hub, openEO", QUALITY, "datamask", "dataMask", _ZERO),
    Row("Sentinel Hub, openEO", QUALITY, "clm", "CLM", cloudy=_ONE),
    Row("Sentinel Hub, openEO", OTHER, r"clp|scatteringarea|(sun|view)(azimuth|zenith)\w+"),
)
# Files that do not name their bands, and those bands.
STACKS = {
    r"udm2": ("clear", "snow", "shadow", "haze_light", "haze_heavy", "cloud", "confidence", "udm1"),
    r"MSK_CLASSI": ("MSK_CLASSI_OPAQUE", "MSK_CLASSI_CIRRUS", "MSK_CLASSI_SNOW_ICE"),
    r"OPERA_L2_RTC-S1.*_mask\.": ("opera_mask",),
}
# Sentinel-2's bands in the order of its metadata, with the names that catalogs give them.
SENTINEL2 = dict(
    zip(
        "B01 B02 B03 B04 B05 B06 B07 B08 B8A B09 B10 B11 B12".split(),  # noqa: SIM905
        (
            "coastal",
            "blue",
            "green",
            "red",
            "rededge1",
            "rededge2",
            "rededge3",
            "nir",
            "nir08",
            "nir09",
            "cirrus",
            "swir16",
            "swir22",
        ),
        strict=True,
    )
)
POLARISATIONS = ("VV", "VH", "HH", "HV")
# Words in a name or in metadata that tell the modality.
MODALITY_WORDS = {
    "sar": r"([vh]{2}){1,2}|(sigma|gamma|beta)0|backscatter|sar|s1[a-d]|grd|db",
    "optical": r"red|green|blue|nir|ndvi|reflectance|s2[a-d]|landsat|optical",
}
UNKNOWN = Row("", MEASUREMENT, "")
_TELLING = "angle|incidence|zenith|azimuth|elevation|mask|quality|cloud|looks|factor|classif|flags"
GUESS = Row("", OTHER, rf".*({_TELLING}).*|qa.*")
_IN_A_NAME = re.compile(
    rf"(?:^|(?<=[_.-]))({'|'.join(row.files for row in TABLE if row.files)})(?=$|[_.-])", re.I
)


def canonical(label: object) -> str:
    """Spell a band's name so that B4, B04, SR_B4 and b04_10m agree, as VV and Sigma0_VV do."""
    name = re.sub(r"^(sr|toa|boa|(sigma|gamma|beta)0)_(?=b\d|[vh]{2})", "", str(label).lower())
    return re.sub(r"^b0(?=\d)", "b", re.sub(r"_([126]0m|db)$", "", name))


def band_in(text: str) -> str | None:
    """Find a band in a longer name, as in T50SQE_20230824T024549_B04_10m.jp2 or SCL_median."""
    found = _IN_A_NAME.findall(text)
    return str(found[-1]) if found else None


def row_of(name: str) -> Row:
    """Look a name up. Earth Engine's reducers add to it, and a spread of classes is no class."""
    own = canonical(name)
    bare = re.sub(r"_(median|mean|min|max|mode|first|last|mosaic|p\d+)$", "", own)
    inner = canonical(band_in(name) or "")
    for spelling in (own, bare, inner):
        for row in TABLE:
            if re.fullmatch(row.names, spelling):
                # Digits beside the name are a date or the id of a scene, and no statistic of it.
                if spelling in (own, bare) or re.search(r"^\d|\d{4}", own):
                    return row
                return GUESS if row.role != MEASUREMENT or re.fullmatch(GUESS.names, own) else row
    return GUESS if re.fullmatch(GUESS.names, own) else UNKNOWN


def natural(name: str) -> list[tuple[str, float]]:
    """A key by which B2 sorts before B10, B8A after B08, and VV before VH."""
    parts = re.findall(r"(\D*)(\d*)", re.sub(r"([vh])\1", r"\1", name.lower()))
    return [(text, float(number or -1)) for text, number in parts]
