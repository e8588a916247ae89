"""Finding the originals, and telling which are new or changed."""
