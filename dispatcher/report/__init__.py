"""The HTML report: record one run or several, then write one file that works offline."""

from dispatcher.report.history import History
from dispatcher.report.page import write_report

__all__ = ["History", "write_report"]
