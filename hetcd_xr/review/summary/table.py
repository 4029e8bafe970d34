"""`summary`: the table, as pandas holds it, as a person reads it, and as a file."""

import csv
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from ...errors import HetcdError
from ...geo.result import Result
from ...geo.series import dates_of, is_series, time_of
from ...remote.location import Location
from ...store.single import check_file, drafting, publish_file
from .measures import open_measure
from .places import Frame
from .zones import Polygons, Zones, open_zones

STATES = ("changed", "unchanged", "unobserved")
# For reading, each unit becomes another: its name, its size, and the decimals that are shown.
_SHOWN = {
    "m2": ("km²", 1e6, 3),
    "m": ("km", 1e3, 2),
    "count": ("number", 1, 0),
    "sum": ("sum", 1, 0),
}


class Summary(NamedTuple):
    """A table, and the zones of its rows."""

    table: pd.DataFrame
    zones: Zones
    frame: Frame

    @classmethod
    def of(cls, dataset: xr.Dataset, by: Any, field: str | None, of: Any) -> Self:
        """Open and check every layer, and then go through each date's map tile by tile."""
        results = {date: Result.of(each, ["change"]) for date, each in dates_of(dataset).items()}
        frame = Frame.of(next(iter(results.values())).grid)
        zones = open_zones(by, field, frame)
        measure, tables = open_measure(of, zones, frame), {}
        for date, result in results.items():
            sums = measure.sums(result)
            rows = zones.rows(sums)
            values = np.reshape([sums.get(row, np.zeros(3)) for row in rows], (-1, 3))[:, [1, 0, 2]]
            tables[date] = pd.DataFrame(values, pd.Index(rows, name=zones.title), list(STATES))
        table = tables.get("")
        if is_series(dataset):
            dated = {pd.Timestamp(time_of(date)): each for date, each in tables.items()}
            table = pd.concat(dated, names=["date"])
            table = table.droplevel(1) if by is None else table
        assert table is not None
        counted = table.round().astype(np.int64) if measure.unit == "count" else table
        return cls(counted.assign(unit=measure.unit), zones, frame)

    def in_words(self) -> list[list[str]]:
        """Return the heads of the columns and then each row, in units that are easy to read."""
        unit = next(iter(self.table["unit"]), "")
        name, size, decimals = _SHOWN.get(unit, (unit, 1, 0))
        heads = [*map(str, self.table.index.names), *(f"{state} ({name})" for state in STATES)]
        rows = [
            [*map(str, labels), *(f"{value / size:,.{decimals}f}" for value in values)]
            for labels, values in zip(
                self._labels, self.table[list(STATES)].to_numpy(), strict=True
            )
        ]
        return [heads, *rows]

    def write(self, target: Location, overwrite: bool, inputs: Collection[Location]) -> None:
        """Write a CSV, or a GeoPackage with the polygons."""
        with drafting(target) as folder:
            draft = folder / f"summary{Path(target.name).suffix.lower()}"
            (self._as_csv if draft.suffix == ".csv" else self._as_geopackage)(draft)
            publish_file(draft, target, overwrite, inputs)

    @property
    def _labels(self) -> list[list[Any]]:
        def plain(label: Any) -> Any:
            dated = isinstance(label, pd.Timestamp)
            return label.isoformat().removesuffix("T00:00:00") if dated else label

        return [list(map(plain, row)) for row in self.table.index.to_frame().to_numpy(object)]

    def _as_csv(self, path: Path) -> None:
        def text(value: Any) -> Any:
            # A spreadsheet would run a name that begins like a formula.
            return (
                f"'{value}"
                if isinstance(value, str) and re.match(r"\s*[=+@-]|[\t\r]", value)
                else value
            )

        values = self.table.round(3).to_numpy(object).tolist()
        rows = [[*self.table.index.names, *self.table.columns]]
        rows += [[*labels, *row] for labels, row in zip(self._labels, values, strict=True)]
        # By the mark at its start, Excel knows the encoding.
        with path.open("w", encoding="utf-8-sig", newline="") as file:
            csv.writer(file).writerows([list(map(text, row)) for row in rows])

    def _as_geopackage(self, path: Path) -> None:
        from pyogrio import raw

        zones, labels = self.zones, np.array(self._labels, object)
        assert isinstance(zones, Polygons)
        by_name = pd.Series(zones.shapes).groupby(np.array(zones.names, object), sort=False)
        outlines = {name: shapely.union_all(shapes.to_numpy()) for name, shapes in by_name}
        columns = [*(each.astype(str).astype(object) for each in labels.T)]
        columns += [
            self.table[name].to_numpy(object if name == "unit" else None) for name in self.table
        ]
        # A GeoPackage keeps the name fid for itself, and takes no name twice.
        heads = [
            f"{name}_" if str(name).lower() in ("fid", "geom", *self.table) else name
            for name in self.table.index.names
        ]
        raw.write(
            str(path),
            shapely.to_wkb([outlines[name] for name in labels[:, -1]]),
            columns,
            [*heads, *self.table],
            geometry_type="MultiPolygon",
            promote_to_multi=True,
            crs="EPSG:4326" if self.frame.grid.crs else None,
        )


def check_table(
    target: Location, polygons: bool, overwrite: bool, inputs: Collection[Location]
) -> None:
    """Refuse a destination that cannot be used."""
    if Path(target.name).suffix.lower() not in (".csv", *[".gpkg"] * polygons):
        raise HetcdError(f"{target} must end in .csv, or with polygons as --by in .gpkg.")
    check_file(target, overwrite, inputs)
