"""S3's own calls, for `store.py`.

fsspec's would first ask what a name stands for, and take `?` and `[` in names for patterns.
"""

import errno
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from .fences import check_fences
from .locations import bucket_and_key, filesystem

REQUESTS_IN_FLIGHT = 16

_KEYS_IN_A_DELETE = 1000  # S3's limit.
_BLOCK_BYTES = 32 << 20


def request(operation: str, url: str, **arguments: Any) -> Any:
    """One call of S3's API on an object."""
    bucket, key = bucket_and_key(url)
    return filesystem(url).call_s3(operation, Bucket=bucket, Key=key, **arguments)


def read(url: str, start: int, length: int | None) -> bytes:
    return bytes(filesystem(url).fetch(url, start, length).data)


def blocks(url: str) -> Iterator[bytes]:
    """All from one version of the object."""
    data, size, etag = filesystem(url).fetch(url, 0, _BLOCK_BYTES)
    yield data
    for start in range(_BLOCK_BYTES, size, _BLOCK_BYTES):
        yield filesystem(url).fetch(url, start, _BLOCK_BYTES, etag).data


def listed(url: str, deep: bool, **more: Any) -> Iterator[tuple[str, dict[str, Any] | None]]:
    """Relative names with what S3 says of them; None for a folder, unless `deep`.

    Some tools mark a folder with an empty object, whose name here is empty or ends in `/`.
    """
    bucket, key = bucket_and_key(url.rstrip("/"))
    prefix, is_empty = f"{key}/" if key else "", True
    query = {"Bucket": bucket, "Prefix": prefix, **more} | ({} if deep else {"Delimiter": "/"})
    while True:
        page = filesystem(url).call_s3("list_objects_v2", **query)
        found = [(each["Key"][len(prefix) :], each) for each in page.get("Contents", ())]
        found += [
            (each["Prefix"][len(prefix) : -1], None) for each in page.get("CommonPrefixes", ())
        ]
        is_empty &= not found
        yield from found
        if not page.get("IsTruncated"):
            break
        query["ContinuationToken"] = page["NextContinuationToken"]
    if is_empty and key:
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), url)


def is_prefix(url: str) -> bool:
    try:
        next(listed(url, deep=True, MaxKeys=1), None)
    except FileNotFoundError:
        return False
    return True


def delete(urls: Sequence[str]) -> None:
    for start in range(0, len(urls), _KEYS_IN_A_DELETE):
        some = urls[start : start + _KEYS_IN_A_DELETE]
        left = _delete_together(some) if some[1:] else some
        with ThreadPoolExecutor(REQUESTS_IN_FLIGHT) as pool:
            list(pool.map(partial(request, "delete_object"), left))


def _delete_together(urls: Sequence[str]) -> Sequence[str]:
    """Those that are left: some stores have no such call, and XML cannot hold every name."""
    bucket, objects = bucket_and_key(urls[0])[0], [{"Key": bucket_and_key(url)[1]} for url in urls]
    try:
        check_fences(urls[0])
        reply = filesystem(urls[0]).call_s3(
            "delete_objects", Bucket=bucket, Delete={"Objects": objects, "Quiet": True}
        )
    except OSError:
        return urls
    return [f"s3://{bucket}/{failure['Key']}" for failure in reply.get("Errors", ())]
