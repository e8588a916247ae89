"""`evenlight edit`. Run as a module, it is the child process of the editor's exports."""

import argparse
import logging
import sys
import threading
from contextlib import suppress
from importlib import import_module

from ..tasks.archive.config.options import BRACKETS
from ..tasks.base.sizes import parse_size
from .flags import Commands, add_command, add_options, given

log = logging.getLogger("evenlight.cli.edit")


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "edit",
        "adjust pictures by eye, in a browser that shows their final pixels",
        "evenlight edit scene.exr\nevenlight edit bracket/*.jpg -o finished\n"
        "evenlight edit nightly.yaml",
        run,
    )
    parser.add_argument(
        "paths",
        metavar="PATH",
        nargs="+",
        help="images, a bracket's frames or folders; or an archive's catalog or output folder",
    )
    parser.add_argument(
        "-o", "--output", default=".", metavar="DIR", help="the folder for exports (default: here)"
    )
    add_options(parser, [BRACKETS])
    parser._actions[-1].metavar = "MODE|N"
    parser.add_argument("--no-browser", action="store_true", help="only print the address")
    parser.add_argument(
        "--port", type=_port, metavar="N", help="on 127.0.0.1 (default: 8471, or any that is free)"
    )
    parser.add_argument(
        "--cache-size",
        default="20GB",
        metavar="SIZE",
        help="disk space for pictures that were opened before (default: 20GB)",
    )


def run(args: argparse.Namespace) -> int:
    from ..tasks.base.allocator import reuse_memory
    from ..tasks.editor.calls import open_editor
    from ..tasks.editor.server import serve

    def announce(address: str) -> None:
        print(address, flush=True)
        log.info("the editor is at that address; Ctrl-C ends it")
        if not args.no_browser:  # Some browsers return only when they are closed.
            threading.Thread(target=_browse, args=(address,), daemon=True).start()

    reuse_memory()
    brackets = given(args).get("brackets", BRACKETS.default)
    cache_bytes = parse_size(args.cache_size)
    child = [sys.executable, "-P", "-m", __name__]
    with (
        open_editor(args.paths, brackets, args.output, cache_bytes, child) as editor,
        suppress(KeyboardInterrupt),
    ):
        serve(editor, args.port, announce)
    return 0


def _browse(address: str) -> None:
    import webbrowser

    if not webbrowser.open(address):
        log.warning("no browser could be started; open the address in one")


def _port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError(f"{text!r} is not a port, from 0 to 65535")
    return int(text)


if __name__ == "__main__":
    from ..tasks.editor.background import run_as_child

    run_as_child(import_module(".main", __package__).main)
