"""The wire format: typed events, and how they are read and written."""
