"""S3 that waits out passing faults. Importing this needs s3fs; use `locations.filesystem`."""

import asyncio
import errno
import logging
import math
import time
from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple, TypeVar

from fsspec.asyn import sync
from fsspec.spec import AbstractBufferedFile
from s3fs import S3FileSystem

from ..base.errors import EvenlightError
from ..base.patience import duration, given_up, patience_seconds, pauses
from .failures import is_transient, s3_cause, s3_reply
from .fences import check_fences

log = logging.getLogger(__name__)

T = TypeVar("T")

_READS = ("get_", "head_", "list_", "abort_")
_NOTICE_SECONDS = 2.0  # A busy store refuses a request now and then, which is no news.
_FORGET_SECONDS = 60.0
_READ_AHEAD, _FIRST_BYTES = 256 << 10, 320 << 10
_TOLERATED_SKEW = 300.0  # Seconds. Stores refuse a signature that is 5 to 15 minutes off.


class Fetched(NamedTuple):
    data: bytes
    size: int  # Of the whole object.
    etag: str


class _Outage:
    """Shared by all requests to a bucket, so that they wait once, and not one after another."""

    def __init__(self) -> None:
        self.began, self.last_fault, self.said = math.inf, -math.inf, False

    def fault(self, asked: float) -> None:
        now = time.monotonic()
        stale = asked - self.last_fault > _FORGET_SECONDS
        self.began, self.last_fault = asked if stale else min(self.began, asked), now
        if stale:
            self.said = False

    def end(self) -> None:
        self.began = math.inf


_outages: dict[str, _Outage] = {}


async def _patiently(bucket: str, request: Callable[[], Awaitable[T]]) -> T:
    outage, first, waits = _outages.setdefault(bucket, _Outage()), time.monotonic(), pauses()
    while True:
        asked = time.monotonic()
        try:
            reply = await request()
        except EvenlightError:
            raise
        except Exception as error:
            if not is_transient(error):
                outage.end()
                _blame_clock(bucket, error)
                raise
            outage.fault(asked)
            waited = time.monotonic() - min(first, outage.began)
            left, name = patience_seconds() - waited, f"s3://{bucket}"
            if left <= 0:
                raise given_up(name, s3_cause(error), waited) from None
            if waited >= _NOTICE_SECONDS and not outage.said:
                outage.said = True
                log.warning("%s: %s; trying for up to %s", name, s3_cause(error), duration(left))
            await asyncio.sleep(min(next(waits), left))
        else:
            outage.end()
            return reply


def _blame_clock(bucket: str, error: Exception) -> None:
    """The reply to a HEAD has no body, so all that it says is "forbidden", and its date."""
    reply = s3_reply(error)
    if reply and reply.status == 403 and abs(reply.skew) > _TOLERATED_SKEW:
        raise EvenlightError(
            f"s3://{bucket}: access is refused, and this machine's clock is "
            f"{duration(abs(reply.skew))} {'ahead of' if reply.skew > 0 else 'behind'} the "
            "store's; set the clock"
        ) from None


class _Object(AbstractBufferedFile):  # type: ignore[misc]
    """One version of an object. Its first bytes come with its size, so opening is one request."""

    def __init__(self, s3: "PatientS3", url: str, first: Fetched) -> None:
        self._first = first
        super().__init__(s3, url, block_size=_READ_AHEAD, size=self._first.size)

    def _fetch_range(self, start: int, end: int) -> bytes:
        held, end = self._first.data[start:end], min(end, self.size)
        if (start := start + len(held)) >= end:
            return held
        return held + bytes(self.fs.fetch(self.path, start, end - start, self._first.etag).data)


class _Received:
    """A reply's body that has all arrived, so that reading it cannot fail."""

    def __init__(self, data: bytes) -> None:
        self.data, self._position = data, 0

    async def read(self, size: int | None = None) -> bytes:
        start = self._position
        self._position = len(self.data) if size is None or size < 0 else start + size
        return self.data[start : self._position]

    def close(self) -> None:
        pass


class PatientS3(S3FileSystem):  # type: ignore[misc]
    """Every request is repeated through outages, 5xx and SlowDown, until patience is over."""

    retries = 1

    def _prepare_config_kwargs(self) -> dict[str, Any]:
        return {"retries": {"total_max_attempts": 1}, **super()._prepare_config_kwargs()}

    async def _call_s3(
        self, method: str, *extra: Any, once: bool = False, whole: bool = False, **request: Any
    ) -> Any:
        """`once` does not wait. With `whole`, or a closed range, `Body.data` has the bytes."""
        call, bucket, body = super()._call_s3, request.get("Bucket", ""), request.get("Body")
        start = body.tell() if body is not None and hasattr(body, "seek") else None
        whole = whole or not request.get("Range", "-").endswith("-")

        name = request.get("Key") or request.get("Prefix", "")
        if name != name.encode(errors="replace").decode():
            url = f"s3://{bucket}/{name}"
            raise OSError(errno.EILSEQ, "The name is not UTF-8, as names in S3 must be", url)

        async def attempt() -> Any:
            if not method.startswith(_READS):
                check_fences(f"s3://{bucket}/{request.get('Key', '')}")
            if body is not None and start is not None:
                body.seek(start)
            reply = await call(method, *extra, **request)
            if whole and (stream := reply.get("Body")) is not None:
                try:
                    reply["Body"] = _Received(await stream.read())
                finally:
                    stream.close()
            return reply

        while True:
            try:
                return await (attempt() if once else _patiently(bucket, attempt))
            except OSError as error:
                refusal = s3_reply(error)
                if not (refusal and refusal.status == 412 and '"' in request.get("IfMatch", "")):
                    raise
                # Ceph compares the tag with its quotes, which the standard demands.
                request["IfMatch"] = request["IfMatch"].strip('"')

    def call_s3(self, method: str, *extra: Any, **request: Any) -> Any:
        return sync(self.loop, self._call_s3, method, self.req_kw, *extra, **request)

    def open_object(self, url: str, known: dict[str, Fetched]) -> _Object:
        if url not in known:
            known[url] = self.fetch(url, 0, _FIRST_BYTES)
        return _Object(self, url, known[url])

    def fetch(self, url: str, start: int, length: int | None, etag: str = "") -> Fetched:
        """What there is of a range, of the version `etag` if one is given."""
        bucket, _, key = url.removeprefix("s3://").partition("/")
        wanted = {"IfMatch": etag} if etag else {}
        if start or length:
            last = "" if length is None else start + length - 1
            wanted["Range"] = f"bytes={start}" if start < 0 else f"bytes={start}-{last}"
        try:
            reply = self.call_s3("get_object", Bucket=bucket, Key=key, whole=True, **wanted)
        except OSError as error:
            status = refusal.status if (refusal := s3_reply(error)) else 0
            if status == 416:  # The range begins past the end.
                return Fetched(b"", 0, etag)
            if status == 412:
                raise OSError(errno.ESTALE, "It changed while it was read", url) from None
            raise
        data = reply["Body"].data
        size = reply.get("ContentRange", "").rpartition("/")[2] or len(data)
        return Fetched(data, int(size), reply.get("ETag", ""))

    async def _cat_file(
        self,
        path: str,
        version_id: str | None = None,
        start: int | None = None,
        end: int | None = None,
        **_: Any,
    ) -> bytes:
        """One request, where s3fs would first ask for the size."""
        bucket, key, version = self.split_path(path)
        request = {"Bucket": bucket, "Key": key, **self.req_kw}
        if version_id or version:
            request["VersionId"] = version_id or version
        if start is not None or end is not None:
            request["Range"] = await self._process_limits(path, start, end)
        reply = await self._call_s3("get_object", whole=True, **request)
        return bytes(reply["Body"].data)

    async def _lsdir(self, path: str, *others: Any, **options: Any) -> Any:
        """Before 2026.9, s3fs lists without passing through `_call_s3`."""
        listing = super()._lsdir
        return await _patiently(self.split_path(path)[0], lambda: listing(path, *others, **options))

    async def _exists(self, path: str) -> bool:
        """For a bucket, s3fs answers "no" whatever went wrong."""
        bucket, key, _ = self.split_path(path)
        if bucket and not key:
            try:
                return bool(await self._call_s3("head_bucket", Bucket=bucket))
            except EvenlightError:
                raise
            except Exception:  # Other ways to see the bucket may be allowed.
                pass
        return bool(await super()._exists(path))

    def exists(self, path: str, **_: Any) -> bool:
        return bool(sync(self.loop, self._exists, path))
