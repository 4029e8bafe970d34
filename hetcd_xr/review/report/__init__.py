"""The report: one page with a map, areas and close-ups, which needs no network."""

from .check import MOST_POINTS
from .publish import check_report, write_report

__all__ = ["MOST_POINTS", "check_report", "write_report"]
