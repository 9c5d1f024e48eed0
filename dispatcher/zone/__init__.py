"""One pool's orders, drivers and routes: a deterministic state machine with no I/O and no clock."""
