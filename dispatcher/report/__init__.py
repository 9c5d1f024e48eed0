"""The HTML report: record one run or several, then write one file that works offline."""

from dispatcher.report.page import write_report
from dispatcher.report.recording import Recording

__all__ = ["Recording", "write_report"]
