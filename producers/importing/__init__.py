"""Spreadsheet exports of orders and shifts, turned into a log."""
