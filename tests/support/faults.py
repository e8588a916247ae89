"""A relay on loopback in front of a real server, which fails in the ways that networks do."""

import http.client
import os
import socket
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from evenlight.tasks.storage import s3

SLOW_DOWN = b"<Error><Code>SlowDown</Code><Message>Please reduce your rate.</Message></Error>"


def _signed(method, url, body, headers):
    from botocore.auth import S3SigV4Auth
    from botocore.awsrequest import AWSRequest
    from botocore.credentials import Credentials

    keys = Credentials(os.environ["AWS_ACCESS_KEY_ID"], os.environ["AWS_SECRET_ACCESS_KEY"])
    request = AWSRequest(method, url, headers, body)
    S3SigV4Auth(keys, "s3", "us-east-1").add_auth(request)
    return dict(request.headers)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def relay(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.requests.append((self.command, self.path))
        headers = {name: value for name, value in self.headers.items() if name != "Expect"}
        fault = self.server.fault(self.command, self.path) or self.server.quirk(headers)
        self.close_connection = True
        if fault == "drop":
            return None
        if isinstance(fault, int):
            text = SLOW_DOWN if fault == 503 else b"<html>no</html>"
            return self.answer(fault, [("Content-Length", len(text))], text)
        if fault == "sign again":
            headers = _signed(self.command, self.server.url + self.path, body, headers)
        server = http.client.HTTPConnection("127.0.0.1", self.server.behind)
        server.request(self.command, self.path, body, headers)
        reply = server.getresponse()
        data = reply.read()
        server.close()
        if fault != "lose the reply":
            self.answer(reply.status, reply.getheaders(), data[:-1] if fault == "cut" else data)
        return None

    def answer(self, status, headers, data):
        self.send_response_only(status)
        for name, value in {**dict(headers), "Connection": "close"}.items():
            self.send_header(name, value)
        with suppress(OSError):
            self.end_headers()
            self.wfile.write(b"" if self.command == "HEAD" else data)
            self.connection.shutdown(socket.SHUT_WR)

    do_GET = do_PUT = do_POST = do_HEAD = do_DELETE = do_PATCH = relay


class Relay(ThreadingHTTPServer):
    """`fault(method, path)` gives None, an HTTP status, "drop", "cut" or "lose the reply".

    `quirk(headers)` may give the same; or change the headers for S3, and give "sign again".
    """

    request_queue_size = 64

    def __init__(self, behind):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.behind, self.requests, self.url = behind, [], f"http://127.0.0.1:{self.server_port}"
        self.quirk = lambda headers: None
        self.mend()

    def fail(self, fault, times=10**9, method=None):
        left = iter(range(times))
        self.fault = lambda asked, _: (
            fault if method in (None, asked) and next(left, None) is not None else None
        )

    def mend(self):
        self.fail(None)


@contextmanager
def relay_to(port):
    with Relay(port) as relay:
        threading.Thread(target=relay.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield relay
        finally:
            relay.shutdown()


@pytest.fixture
def s3_relay(s3_bucket, monkeypatch):
    """Stands between `s3_bucket` and this process with its children. Import both fixtures."""
    with relay_to(int(os.environ["AWS_ENDPOINT_URL"].rpartition(":")[2])) as relay:
        monkeypatch.setenv("AWS_ENDPOINT_URL", relay.url)
        s3.PatientS3.clear_instance_cache()
        yield relay
    s3.PatientS3.clear_instance_cache()
