"""Catalogs, discovery, grouping, the ledger and the report. None of it needs Prefect."""
