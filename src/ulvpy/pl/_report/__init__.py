"""The report: one HTML file that holds its data, its style and its script."""

from ._page import report

__all__ = ["report"]
