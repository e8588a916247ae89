"""The release, as a constant: looking it up in the installed metadata is slow."""

VERSION = "3.0.0"
