"""The search that improves on the heuristic's answer. `improvement` is the way in."""
