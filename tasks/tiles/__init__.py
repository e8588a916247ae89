"""Images of any size: lazy rasters, and the workspaces that compute them piece by piece."""
