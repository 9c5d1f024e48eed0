"""Road times from the table service of OSRM."""
