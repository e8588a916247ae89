"""One module per family of formats. Each has `open_file(path) -> Opened`."""
