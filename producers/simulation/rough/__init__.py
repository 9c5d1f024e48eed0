"""The rough world: it knows nothing of the plan, and keeps its own record of what became of each dinner."""
