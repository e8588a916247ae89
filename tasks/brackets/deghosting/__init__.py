"""Finding what moved in the scene, and keeping it to one place."""
