"""Unattended runs over folders of pictures."""
