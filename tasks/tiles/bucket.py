"""The scratch space's calls to S3, each in the fewest requests.

fsspec's own would first ask what a name stands for, and take brackets in names for patterns.
"""

import errno
from collections.abc import Sequence

from ..storage.fences import check_fences
from ..storage.locations import filesystem

_KEYS_PER_DELETE = 1000


def read(url: str, start: int, stop: int | None) -> bytes:
    """Fewer bytes, or none, if the object ends early."""
    s3 = filesystem(url)
    try:
        return bytes(s3.cat_file(url, start=start, end=stop) if stop else s3.cat_file(url)[start:])
    except OSError as error:
        if error.errno == errno.EINVAL:  # The range begins past the end.
            return b""
        raise


def keys_under(url: str, deep: bool) -> list[str]:
    """Relative keys. Unless `deep`, those of the first level, with folders."""
    s3, found = filesystem(url), []
    name, key, _ = s3.split_path(url)
    prefix = f"{key}/" if key else ""
    request = {"Bucket": name, "Prefix": prefix} | ({} if deep else {"Delimiter": "/"})
    while True:
        page = s3.call_s3("list_objects_v2", **request)
        found += [entry["Key"] for entry in page.get("Contents", [])]
        found += [entry["Prefix"][:-1] for entry in page.get("CommonPrefixes", [])]
        if not page.get("IsTruncated"):
            return [key.removeprefix(prefix) for key in found if key != prefix]
        request["ContinuationToken"] = page["NextContinuationToken"]


def delete(urls: Sequence[str]) -> None:
    """Objects of one bucket, whether they exist or not."""
    for first in range(0, len(urls), _KEYS_PER_DELETE):
        some = urls[first : first + _KEYS_PER_DELETE]
        s3 = filesystem(some[0])
        if len(some) == 1 or not _deleted_together(some):
            for name, key, _ in map(s3.split_path, some):
                s3.call_s3("delete_object", Bucket=name, Key=key)


def _deleted_together(urls: Sequence[str]) -> bool:
    s3 = filesystem(urls[0])
    check_fences(urls[0])
    request = {"Objects": [{"Key": s3.split_path(url)[1]} for url in urls], "Quiet": True}
    try:
        reply = s3.call_s3("delete_objects", Bucket=s3.split_path(urls[0])[0], Delete=request)
    except OSError:  # Not every store that speaks S3 has this call.
        return False
    return not reply.get("Errors")
