"""A job and its stages, its recipe, its plan, and resuming it."""
