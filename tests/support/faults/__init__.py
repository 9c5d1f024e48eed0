"""A steady feed, two instances, faults, and a read_committed reader that checks every event."""
