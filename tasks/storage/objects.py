"""Plain bytes at a path or an s3:// URL, with as few requests as S3 allows."""

import os
import shutil
import uuid
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import TypeAlias

from .locations import filesystem, is_remote
from .upload import (
    at_once,
    bucket_and_key,
    content_type,
    multipart,
    part_bytes,
    put,
    request,
    upload,
)

Bytes: TypeAlias = bytes | bytearray | memoryview

_KEYS_IN_A_DELETE = 1000  # S3's limits.
_LARGEST_COPY = 5 << 30

_COPIED_PART = 256 << 20


def read(path: str, start: int = 0, length: int | None = None) -> bytes:
    """The whole, or a range. A negative `start` counts from the end, and reads to it."""
    if length == 0:
        return b""
    if is_remote(path):
        last = "" if length is None else start + length - 1
        span = f"bytes={start}" if start < 0 else f"bytes={start}-{last}"
        wanted = {"Range": span} if start or length else {}
        return bytes(request("get_object", path, whole=True, **wanted)["Body"].data)
    with open(path, "rb") as file:
        file.seek(start if start >= 0 else max(file.seek(0, os.SEEK_END) + start, 0))
        return file.read(length)


def write(path: str, parts: Iterable[Bytes]) -> None:
    """Whole or not at all, in a folder that exists."""
    if is_remote(path):
        put(path, b"".join(parts))
        return
    unfinished = os.path.join(os.path.dirname(path), f".{uuid.uuid4().hex}")
    try:
        write_at(unfinished, 0, parts)
        os.replace(unfinished, path)
    except BaseException:
        with suppress(OSError):
            os.remove(unfinished)
        raise


def write_at(path: str, offset: int, parts: Iterable[Bytes], *, is_end: bool = False) -> None:
    """Write into a local file. It is never emptied first, so writing the same twice is harmless."""
    try:
        with open(os.open(path, os.O_WRONLY | os.O_CREAT, 0o666), "wb") as file:
            file.seek(offset)
            file.writelines(parts)
            if is_end and os.fstat(file.fileno()).st_size > file.tell():
                file.truncate()
    except OSError as error:
        error.filename = path  # Tells which disk is full.
        raise


def copy(source: str, url: str, size: int) -> None:
    """A file or object of `size` bytes, to S3. From S3, the store does the copying."""
    if not is_remote(source):
        upload(source, url)
        return
    origin = dict(zip(("Bucket", "Key"), bucket_and_key(source), strict=True))
    if size <= _LARGEST_COPY:
        kind = {"ContentType": content_type(url), "MetadataDirective": "REPLACE"}
        request("copy_object", url, CopySource=origin, **kind)
        return
    step = part_bytes(size, _COPIED_PART)
    with multipart(url) as parts:

        def copy_part(start: int) -> str:
            part = {"UploadId": parts.id, "PartNumber": start // step + 1, "CopySource": origin}
            span = f"bytes={start}-{min(start + step, size) - 1}"
            reply = request("upload_part_copy", url, CopySourceRange=span, **part)
            return str(reply["CopyPartResult"]["ETag"])

        parts.complete(at_once(copy_part, range(0, size, step)))


def names_under(folder: str) -> list[str]:
    """The files at any depth, relative to the folder."""
    if is_remote(folder):
        start = len(folder.removeprefix("s3://")) + 1
        return [key[start:] for key in filesystem(folder).find(folder) if key[start:]]
    start = len(folder) + 1
    return [f"{at}/{name}"[start:] for at, _, names in os.walk(folder) for name in names]


def remove_under(folder: str) -> None:
    if not is_remote(folder):
        shutil.rmtree(folder, ignore_errors=True)
        return
    bucket, prefix = bucket_and_key(folder)
    keys = [f"{prefix}/{name}" for name in names_under(folder)]
    for start in range(0, len(keys), _KEYS_IN_A_DELETE):
        left = _delete_together(bucket, keys[start : start + _KEYS_IN_A_DELETE])
        list(at_once(partial(request, "delete_object"), [f"s3://{bucket}/{key}" for key in left]))


def _delete_together(bucket: str, keys: Sequence[str]) -> Sequence[str]:
    """The keys that are left: some stores have no such call, and XML cannot hold every name."""
    listed = {"Objects": [{"Key": key} for key in keys], "Quiet": True}
    try:
        reply = filesystem("s3://").call_s3("delete_objects", Bucket=bucket, Delete=listed)
    except OSError:
        return keys
    return [failure["Key"] for failure in reply.get("Errors", ())]
