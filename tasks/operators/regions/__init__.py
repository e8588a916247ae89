"""Chen's operator, which maps each perceptual region by itself."""
