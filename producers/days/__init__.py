"""Days to simulate: who orders what and who works when, from a synthetic city, a benchmark or a log."""
