"""Where a picture's pixels go: lens correction, straightening, cropping and reduction."""
