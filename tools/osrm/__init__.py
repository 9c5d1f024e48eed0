"""A real osrm-routed on this machine, serving a generated town."""
