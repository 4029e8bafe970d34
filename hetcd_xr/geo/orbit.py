"""Where a side-looking radar shows a point on the ground, by the range-Doppler equations."""

from dataclasses import dataclass
from typing import NamedTuple, Self
from xml.etree.ElementTree import Element

import numpy as np
from numpy.polynomial import polynomial

from ..core.arrays import Array, Floats

# WGS 84: the equator's radius in metres, and the square of the eccentricity.
_RADIUS, _ECCENTRICITY = 6_378_137.0, 6.69437999014e-3
# Over the few minutes of a product's state vectors, this degree fits them to a millimetre.
_DEGREE = 7


class Seen(NamedTuple):
    """The row and the column, counted from the corner, and the angle of incidence in radians."""

    rows: Floats
    columns: Floats
    incidence: Floats


@dataclass(frozen=True, eq=False)
class Orbit:
    """The geometry of a Sentinel-1 GRD. Times are in seconds from its first line.

    Attributes
    ----------
    path
        The satellite's Earth-fixed position, as a polynomial in minutes.
    times, ranges, to_ground
        For each second or so: a slant range, and ground range as a polynomial in the excess.
    """

    path: Floats
    line_time: float
    spacing: float
    times: Floats
    ranges: Floats
    to_ground: Floats

    @classmethod
    def of(cls, annotation: Element) -> Self | None:
        """Read a product's annotation. None if it holds no orbit."""
        if annotation.find(".//orbitList/orbit") is None:
            return None
        first = np.datetime64(annotation.findtext(".//productFirstLineUtcTime") or "")

        def numbers(path: str) -> Array:
            return np.array([(e.text or "").split() for e in annotation.iterfind(path)], float)

        def seconds(path: str) -> Array:
            stamps = np.array([e.text for e in annotation.iterfind(path)], "M8[us]")
            return np.asarray((stamps - first) / np.timedelta64(1, "s"))

        times = seconds(".//orbitList/orbit/time")
        positions = np.hstack([numbers(f".//orbitList/orbit/position/{axis}") for axis in "xyz"])
        conversion = ".//coordinateConversionList/coordinateConversion"
        return cls(
            polynomial.polyfit(times / 60, positions, min(_DEGREE, len(times) - 1)),
            float(numbers(".//imageInformation/azimuthTimeInterval")[0, 0]),
            float(numbers(".//imageInformation/rangePixelSpacing")[0, 0]),
            seconds(f"{conversion}/azimuthTime"),
            numbers(f"{conversion}/sr0")[:, 0],
            numbers(f"{conversion}/srgrCoefficients"),
        )

    def locate(self, lon: Floats, lat: Floats, height: Floats | float) -> Seen:
        """Find when the satellite passes abeam of each point, and how far away it then is."""
        lon, lat = np.radians(lon), np.radians(lat)
        up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        normal = _RADIUS / np.sqrt(1 - _ECCENTRICITY * up[2] ** 2)
        ground = up * (normal + height)
        ground[2] -= _ECCENTRICITY * normal * up[2]
        paths = [polynomial.polyder(self.path, order) for order in range(3)]
        minutes = np.full(np.shape(lon), self.times.mean() / 60)
        # Newton's steps toward zero Doppler. A fixed number gives a point the same in any window.
        for _ in range(4):
            position, velocity, acceleration = (polynomial.polyval(minutes, p) for p in paths)
            sight = position - ground
            rate = (velocity * velocity + sight * acceleration).sum(axis=0)
            minutes = minutes - (sight * velocity).sum(axis=0) / rate
        slant, time = np.linalg.norm(sight, axis=0), 60 * minutes
        # Between two polynomials the image has no step, though its grid points take the nearest.
        terms = np.array([np.interp(time, self.times, term) for term in self.to_ground.T])
        excess = slant - np.interp(time, self.times, self.ranges)
        across = polynomial.polyval(excess, terms, tensor=False)
        incidence = np.arccos((sight * up).sum(axis=0) / slant)
        return Seen(time / self.line_time + 0.5, across / self.spacing + 0.5, incidence)
