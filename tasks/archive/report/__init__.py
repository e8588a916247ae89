"""The report: static pages that need no server and no network."""
