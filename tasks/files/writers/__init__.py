"""One module per family of formats. Each has `write(target, output) -> None`."""
