"""S3 that waits out passing faults. Importing this needs s3fs; use `locations.filesystem`."""

import asyncio
import logging
import math
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, TypeVar

from fsspec.asyn import sync
from s3fs import S3FileSystem

from ..base.errors import EvenlightError, Unavailable
from ..base.patience import duration, given_up, patience_seconds, pauses
from .failures import is_transient, s3_cause
from .fences import check_fences

log = logging.getLogger(__name__)

T = TypeVar("T")

_READS = ("get_", "head_", "list_", "abort_")
_NOTICE_SECONDS = 2.0  # A busy store refuses a request now and then, which is no news.
_FORGET_SECONDS = 60.0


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

        return await (attempt() if once else _patiently(bucket, attempt))

    def call_s3(self, method: str, *extra: Any, **request: Any) -> Any:
        return sync(self.loop, self._call_s3, method, *extra, **request)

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

    async def _get_file(self, rpath: str, *others: Any, **options: Any) -> None:
        download = super()._get_file
        await _patiently(self.split_path(rpath)[0], lambda: download(rpath, *others, **options))

    async def _lsdir(self, path: str, *others: Any, **options: Any) -> Any:
        """Before 2026.9, s3fs lists without passing through `_call_s3`."""
        listing = super()._lsdir
        return await _patiently(self.split_path(path)[0], lambda: listing(path, *others, **options))

    # s3fs answers these two with "no" whatever went wrong.

    async def _isfile(self, path: str) -> bool:
        with suppress(FileNotFoundError):
            return bool((await self._info(path))["type"] == "file")
        return False

    async def _exists(self, path: str) -> bool:
        bucket, key, _ = self.split_path(path)
        if bucket and not key:
            try:
                return bool(await self._call_s3("head_bucket", Bucket=bucket))
            except Unavailable:
                raise
            except Exception:  # Other ways to see the bucket may be allowed.
                pass
        return bool(await super()._exists(path))

    def exists(self, path: str, **_: Any) -> bool:
        return bool(sync(self.loop, self._exists, path))
