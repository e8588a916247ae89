"""From a bracket of exposures to radiance."""
