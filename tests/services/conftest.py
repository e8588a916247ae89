from support.servers import cluster, prefect_api  # noqa: F401
