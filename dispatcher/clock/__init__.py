"""When windows close, and which window an event belongs to."""
