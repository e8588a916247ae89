"""The structures that image files are built of."""
