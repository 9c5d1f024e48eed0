"""One window as objects: its orders and drivers in, a decision out. `policy` is the way in."""
