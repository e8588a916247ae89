"""Previews, diagnostics and the comparison page."""
