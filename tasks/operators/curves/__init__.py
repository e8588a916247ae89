"""The operators that start from one curve for the whole image."""
