"""The same dispatch over logs."""
