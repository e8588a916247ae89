"""Making the pictures."""
