"""A real-time dispatcher for food delivery."""
