"""Helper processes, which files may crash or hang."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import count, islice

import psutil
import pytest

from evenlight.tasks.base.errors import EvenlightError
from evenlight.tasks.base.processes import Helpers
from support.mounts import FuseMount
from support.servers import survivors, until

PROCESS_ID = "__import__('os').getpid()"


def test_threads_share_a_pool_whose_items_stream_print_and_raise():
    with closing(Helpers(2)) as helpers, ThreadPoolExecutor(3) as threads:

        def negated(start):
            return list(islice(helpers.map(abs, count(-start, -1), None), 50))

        assert list(threads.map(negated, [0, 7, 9])) == [[*range(n, n + 50)] for n in (0, 7, 9)]
        assert helpers.call(eval, "print('noise', flush=True) or 3", None) == 3
        with pytest.raises(ZeroDivisionError):
            helpers.call(eval, "1 / 0", None)


def test_closing_frees_a_caller_from_a_frozen_mount(tmp_path):
    (tmp_path / "back").mkdir()
    with (
        ThreadPoolExecutor(1) as thread,
        FuseMount(tmp_path / "back", tmp_path / "mount") as mount,
        closing(Helpers(1)) as helpers,
    ):
        stuck = psutil.Process(helpers.call(eval, PROCESS_ID, None))
        assert helpers.cpu_seconds() > 0
        mount.freeze()
        asking = f"[open({str(tmp_path / 'asked')!r}, 'w'), open({str(mount.path / 'a')!r})]"
        call = thread.submit(helpers.call, eval, asking, None)
        until((tmp_path / "asked").exists)
        helpers.close()
        assert helpers.cpu_seconds() == 0
        with pytest.raises(EvenlightError, match="stopped"):
            call.result(60)
        assert helpers.call(eval, PROCESS_ID, None) not in (None, stuck.pid)
    assert not survivors([stuck])


def test_a_busy_helper_ends_with_its_parent():
    busy = "print(__import__('os').getpid(), flush=True) or __import__('time').sleep(600)"
    code = f"from {Helpers.__module__} import Helpers; Helpers(1).call(eval, {busy!r}, None)"
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE) as parent:
        helper = psutil.Process(int(parent.stderr.readline()))
        parent.kill()
    assert helper.pid not in (parent.pid, os.getpid())
    assert not survivors([helper])
