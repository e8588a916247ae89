"""The tone mapping methods. `table.py` lists them."""
