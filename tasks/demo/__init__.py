"""A procedural scene and a simulated camera, so that the demo needs no download."""
