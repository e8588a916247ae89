"""The release, as a constant: looking it up in the installed metadata is slow."""

VERSION = "2.0.0"
