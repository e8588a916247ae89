"""The Prefect server, Dask clusters, and both together as a stack."""
