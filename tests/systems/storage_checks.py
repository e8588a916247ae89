"""Run by Windows's Python in an empty folder, where pytest is not installed."""

import os
import subprocess
import sys
import threading
from contextlib import closing, suppress

from evenlight.tasks.base import system
from evenlight.tasks.base.processes import Helpers
from evenlight.tasks.storage import locks, store
from evenlight.tasks.storage.locations import absolute, is_within, trimmed

HOLDER = """
import sys
from evenlight.tasks.storage.locks import claimed
with claimed("OUT.JPG"):
    print(flush=True)
    sys.stdin.read()
"""


def paths_keep_their_roots():
    spelt = ["C:\\", "C:\\a\\", "\\\\nas\\photos\\", "\\\\nas\\photos\\a", "s3://b/a\\b/"]
    expected = ["C:/", "C:/a", "//nas/photos/", "//nas/photos/a", "s3://b/a\\b"]
    assert list(map(trimmed, spelt)) == list(map(absolute, spelt)) == expected
    assert is_within("c:\\NEW\\a.jpg", "C:/new/") and not is_within("C:\\new2", "C:\\new")


def a_lock_holds_in_any_case_and_dies_with_its_holder():
    pipe = subprocess.PIPE
    with subprocess.Popen([sys.executable, "-c", HOLDER], stdin=pipe, stdout=pipe) as holder:
        holder.stdout.readline()
        try:
            with locks.claimed("out.jpg"):
                raise AssertionError("two writers")
        except locks.Busy:
            system.kill(holder.pid)
    with locks.in_turn("out.jpg", "waiting"):
        locks.confirm_held("out.jpg")
    assert os.listdir() == []


def a_file_is_replaced_once_its_reader_lets_go():
    store.make_folder("a/b")
    store.write("a/b/c", b"old\n", durable=True)
    with open("a/b/c", "rb") as reader:
        threading.Timer(0.2, reader.close).start()
        store.write("a/b/c", b"new\n", durable=True)
    store.copy_all("a", "d")
    store.move("d", "a")
    assert (store.names_under("."), store.read("a/b/c")) == (["a/b/c"], b"new\n")
    store.remove("a")


def a_detached_child_keeps_an_inherited_pipe_open():
    waiting, pipe = [sys.executable, "-c", "import sys; sys.stdin.read()"], subprocess.PIPE
    first = subprocess.Popen(waiting, stdin=pipe)
    second = subprocess.Popen(waiting, stdin=pipe, **system.detached([first.stdin]))
    first.stdin.close()
    with suppress(subprocess.TimeoutExpired):
        first.wait(2)
    assert first.poll() is None
    second.stdin.close()
    assert (second.wait(300), first.wait(300)) == (0, 0)


def a_helper_loads_numpy_and_may_crash():
    items = ["__import__('numpy').ones(2).size", "__import__('os')._exit(1)", "b'\\n\\x1a'"]
    with closing(Helpers(1)) as helpers:
        assert list(helpers.map(eval, items, None)) == [2, None, b"\n\x1a"]


paths_keep_their_roots()
a_lock_holds_in_any_case_and_dies_with_its_holder()
a_file_is_replaced_once_its_reader_lets_go()
a_detached_child_keeps_an_inherited_pipe_open()
a_helper_loads_numpy_and_may_crash()
