"""Sending files to S3: in bounded memory, at any size that S3 holds, with their content type."""

import mimetypes
import os
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TypeVar

from ..base.errors import InputError
from ..base.progress import counted
from .bucket import REQUESTS_IN_FLIGHT, request
from .locations import bucket_and_key, filesystem

T = TypeVar("T")
R = TypeVar("R")

MOST_PARTS = 10_000  # S3's limits.
_LARGEST_PART = 5 << 30

_PART_BYTES = 8 << 20  # S3 takes none below 5 MiB, but the last.
_BYTES_IN_FLIGHT = 32 << 20
_COPIED_PART = 256 << 20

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


def put(url: str, data: bytes) -> str:
    """Store bytes as one object, and return its ETag, as `upload` and `copy_object` do."""
    if len(data) <= _LARGEST_PART:
        return str(request("put_object", url, Body=data, ContentType=content_type(url))["ETag"])
    with multipart(url) as parts:
        starts = range(0, len(data), step := part_bytes(len(data)))
        return parts.complete([parts.send(n, data[at : at + step]) for n, at in enumerate(starts)])


def upload(local: str | Path, url: str, check: Callable[[], object] = lambda: None) -> str:
    """It holds about 32 MB of the file; or, of one above 320 GB, a ten-thousandth.

    `check` is called before each request, and may raise to stop the upload.
    """
    size = os.path.getsize(local)
    step = part_bytes(size) if is_sent_in_parts(size) else size

    def read(index: int) -> bytes:
        with open(local, "rb") as file:
            file.seek(index * step)
            data = file.read(step)
        if len(data) != min(step, size - index * step):
            raise InputError(f"{local}: changed while it was being uploaded")
        check()
        return data

    if size <= step:
        return put(url, read(0))
    with multipart(url) as parts:
        indices = range(-(-size // step))
        sent = at_once(lambda index: parts.send(index, read(index)), indices, step)
        tags = list(counted("uploading", sent, len(indices)))
        check()
        return parts.complete(tags)


def copy_object(source: str, url: str, size: int) -> str:
    """The store does the copying."""
    origin = dict(zip(("Bucket", "Key"), bucket_and_key(source), strict=True))
    if size <= _LARGEST_PART:
        kind = {"ContentType": content_type(url), "MetadataDirective": "REPLACE"}
        reply = request("copy_object", url, CopySource=origin, **kind)
        return str(reply["CopyObjectResult"]["ETag"])
    step = part_bytes(size, _COPIED_PART)
    with multipart(url) as parts:

        def copy_part(start: int) -> str:
            part = {"UploadId": parts.id, "PartNumber": start // step + 1, "CopySource": origin}
            span = f"bytes={start}-{min(start + step, size) - 1}"
            reply = request("upload_part_copy", url, CopySourceRange=span, **part)
            return str(reply["CopyPartResult"]["ETag"])

        return parts.complete(at_once(copy_part, range(0, size, step)))


def is_sent_in_parts(size: int) -> bool:
    return size > _BYTES_IN_FLIGHT


def part_bytes(size: int, least: int = _PART_BYTES) -> int:
    """A whole number of MiB that cuts `size` bytes into no more parts than S3 takes."""
    return max(least, -(-size // (MOST_PARTS << 20)) << 20)


@dataclass(frozen=True)
class Multipart:
    """An object in the making. Any process may send its parts, in any order, even twice."""

    url: str
    id: str
    token: str = ""  # In its metadata. An ETag would not tell whose an encrypted object is.

    def send(self, index: int, data: bytes) -> str:
        """Send a part, counted from 0, and return its tag."""
        reply = request("upload_part", self.url, UploadId=self.id, PartNumber=index + 1, Body=data)
        return str(reply["ETag"])

    def complete(self, tags: Iterable[str]) -> str:
        """Make the object appear, in place of any that was there, and return its ETag."""
        parts = [{"PartNumber": number, "ETag": tag} for number, tag in enumerate(tags, 1)]
        listed = {"UploadId": self.id, "MultipartUpload": {"Parts": parts}}
        try:
            return str(request("complete_multipart_upload", self.url, **listed)["ETag"])
        except OSError:  # If the first reply was lost, the second says that the upload is unknown.
            with suppress(OSError):
                found = request("head_object", self.url)
                if self.token in found["Metadata"].values():
                    return str(found["ETag"])
            raise

    def abort(self) -> None:
        with suppress(Exception):  # What went wrong before is the news.
            request("abort_multipart_upload", self.url, UploadId=self.id)


@contextmanager
def multipart(url: str) -> Iterator[Multipart]:
    """An upload whose parts are dropped if the block fails: S3 charges for them, unseen."""
    token = uuid.uuid4().hex
    described = {"ContentType": content_type(url), "Metadata": {"evenlight-upload": token}}
    parts = Multipart(url, request("create_multipart_upload", url, **described)["UploadId"], token)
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
    threads = min(max(_BYTES_IN_FLIGHT // max(bytes_each, 1), 1), REQUESTS_IN_FLIGHT)
    with ThreadPoolExecutor(threads) as pool:
        yield from pool.map(call, items)


@cache
def _pythons_types() -> dict[str, str]:
    return mimetypes.MimeTypes().types_map[True]
