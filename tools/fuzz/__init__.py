"""Coverage-guided fuzzers. They need the `fuzz` extra."""
