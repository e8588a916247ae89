"""Metadata: EXIF, XMP, IPTC and sidecars."""
