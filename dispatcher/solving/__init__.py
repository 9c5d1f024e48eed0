"""One window on its own, from a file or a mapping, with no zone around it."""
