"""From an operator's tone to what a display shows."""
