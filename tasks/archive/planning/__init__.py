"""From groups of frames to the pictures that are still to be made."""
