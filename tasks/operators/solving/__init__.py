"""The operators that solve one system for the whole image, by multigrid on blended tiles."""
