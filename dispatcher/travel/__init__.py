"""Road times from routing servers. `roads` is the way in, and `osrm` the one adapter."""
