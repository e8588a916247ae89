"""Sending files to S3: in bounded memory, at any size that S3 holds, with their content type."""

import mimetypes
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from ..base.errors import InputError
from ..base.progress import counted
from .locations import filesystem

T = TypeVar("T")
R = TypeVar("R")

MOST_PARTS = 10_000  # S3's limits.
_LARGEST_PART = 5 << 30

_PART_BYTES = 8 << 20  # S3 takes none below 5 MiB, but the last.
_BYTES_IN_FLIGHT = 32 << 20
_REQUESTS_IN_FLIGHT = 16

# Those that Python's own table lacks, in some or all of its versions.
_CONTENT_TYPES = {
    ".avif": "image/avif",
    ".css": "text/css; charset=utf-8",
    ".dng": "image/x-adobe-dng",
    ".dzi": "application/xml",
    ".exr": "image/x-exr",
    ".hdr": "image/vnd.radiance",
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".jsonl": "application/x-ndjson",
    ".jxl": "image/jxl",
    ".ptif": "image/tiff",
    ".webp": "image/webp",
    ".xml": "application/xml",
}


def content_type(name: str) -> str:
    """What a browser needs to show an object rather than download it. The same on every host."""
    suffix = os.path.splitext(name)[1].lower()
    return _CONTENT_TYPES.get(suffix) or _pythons_types().get(suffix, "application/octet-stream")


def upload(local: str | Path, url: str, check: Callable[[], object] = lambda: None) -> None:
    """Copy a file, or all the files under a folder, to an s3:// URL. Each object appears whole.

    It holds about 32 MB of the data; or, of a file above 320 GB, a ten-thousandth.
    `check` is called before each request, and may raise to stop the upload.
    """
    if not os.path.isdir(local):
        _upload_file(local, url, check)
        return
    files = [Path(at, name) for at, _, names in os.walk(local, followlinks=True) for name in names]
    sizes = {file: file.stat().st_size for file in sorted(files)}

    def send(file: Path) -> None:
        _upload_file(file, f"{url}/{file.relative_to(local).as_posix()}", check)

    small = [file for file, size in sizes.items() if size <= _PART_BYTES]
    sent = at_once(send, small, max((sizes[file] for file in small), default=0))
    for _ in counted("uploading", sent, len(small)):
        pass
    for file in sorted(sizes.keys() - small):  # Their parts go in parallel.
        send(file)


def put(url: str, data: bytes) -> None:
    """Store bytes as one object."""
    if len(data) <= _LARGEST_PART:
        request("put_object", url, Body=data, ContentType=content_type(url))
        return
    with multipart(url) as parts:
        starts = range(0, len(data), step := part_bytes(len(data)))
        parts.complete([parts.send(n, data[at : at + step]) for n, at in enumerate(starts)])


def request(operation: str, url: str, **arguments: Any) -> Any:
    """One call of S3's API on an object. fsspec's calls would take `?` and `[` for syntax."""
    bucket, key = bucket_and_key(url)
    return filesystem(url).call_s3(operation, Bucket=bucket, Key=key, **arguments)


def bucket_and_key(url: str) -> tuple[str, str]:
    bucket, _, key = url.removeprefix("s3://").partition("/")
    return bucket, key


def part_bytes(size: int, least: int = _PART_BYTES) -> int:
    """A whole number of MiB that cuts `size` bytes into no more parts than S3 takes."""
    return max(least, -(-size // (MOST_PARTS << 20)) << 20)


@dataclass(frozen=True)
class Multipart:
    """An object in the making. Any process may send its parts, in any order, even twice."""

    url: str
    id: str

    def send(self, index: int, data: bytes) -> str:
        """Send a part, counted from 0, and return its tag."""
        reply = request("upload_part", self.url, UploadId=self.id, PartNumber=index + 1, Body=data)
        return str(reply["ETag"])

    def complete(self, tags: Iterable[str]) -> None:
        """Make the object appear, in place of any that was there."""
        parts = [{"PartNumber": number, "ETag": tag} for number, tag in enumerate(tags, 1)]
        listed = {"Parts": parts}
        request("complete_multipart_upload", self.url, UploadId=self.id, MultipartUpload=listed)

    def abort(self) -> None:
        with suppress(Exception):  # What went wrong before is the news.
            request("abort_multipart_upload", self.url, UploadId=self.id)


@contextmanager
def multipart(url: str) -> Iterator[Multipart]:
    """An upload whose parts are dropped if the block fails: S3 charges for them, unseen."""
    reply = request("create_multipart_upload", url, ContentType=content_type(url))
    parts = Multipart(url, reply["UploadId"])
    try:
        yield parts
    except BaseException:
        parts.abort()
        raise


def abort_abandoned(url: str) -> None:
    """Drop the parts that a killed run left. Only the holder of the object's lock may."""
    bucket, key = bucket_and_key(url)
    with suppress(OSError):  # Many policies allow writing and not this.
        found = filesystem(url).call_s3("list_multipart_uploads", Bucket=bucket, Prefix=key)
        for each in found.get("Uploads", ()):
            if each["Key"] == key:
                Multipart(url, each["UploadId"]).abort()


def at_once(call: Callable[[T], R], items: Sequence[T], bytes_each: int = 0) -> Iterator[R]:
    """`call` of each item, in order, with as many under way as the bound on memory allows."""
    threads = min(max(_BYTES_IN_FLIGHT // max(bytes_each, 1), 1), _REQUESTS_IN_FLIGHT)
    with ThreadPoolExecutor(threads) as pool:
        yield from pool.map(call, items)


def _upload_file(local: str | Path, url: str, check: Callable[[], object]) -> None:
    size = os.path.getsize(local)
    step = part_bytes(size)

    def read(index: int) -> bytes:
        with open(local, "rb") as file:
            file.seek(index * step)
            data = file.read(step)
        if len(data) != min(step, size - index * step):
            raise InputError(f"{local}: changed while it was being uploaded")
        check()
        return data

    if size <= step:
        put(url, read(0))
        return
    with multipart(url) as parts:
        indices = range(-(-size // step))
        sent = at_once(lambda index: parts.send(index, read(index)), indices, step)
        tags = list(counted("uploading", sent, len(indices)))
        check()
        parts.complete(tags)


@cache
def _pythons_types() -> dict[str, str]:
    return mimetypes.MimeTypes().types_map[True]
