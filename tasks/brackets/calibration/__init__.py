"""The camera's response, exposures and noise."""
