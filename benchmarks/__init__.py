"""Benchmarks. Run one as `python -m benchmarks.NAME`; it prints Markdown."""
