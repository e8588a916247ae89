from support.faults import s3_relay  # noqa: F401
from support.servers import minio_bucket, s3_bucket  # noqa: F401
