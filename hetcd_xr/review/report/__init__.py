"""The report: one page with a map, areas and close-ups, which needs no network."""

from .page import check_report, write_report

__all__ = ["check_report", "write_report"]
