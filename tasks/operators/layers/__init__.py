"""The operators that split an image into scales."""
