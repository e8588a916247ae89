"""Opening the shadows of an ordinary photo: a gain fitted on a small copy, applied to any box."""
