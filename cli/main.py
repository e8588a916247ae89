"""The `evenlight` command. Exit codes: 0 done, 1 some work failed, 2 bad usage or input."""

import argparse
import atexit
import gc
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from ..tasks.base.errors import EvenlightError, InputError
from ..tasks.base.patience import patience
from ..tasks.base.system import expand_wildcards
from ..tasks.base.text import printable
from ..tasks.storage.failures import cause, from_network, is_full
from ..tasks.version import VERSION
from .console import reporting, safe_streams
from .parser import Parser

# Each module's `register` adds its commands.
COMMAND_MODULES = [
    "pictures",
    "edit",
    "convert",
    "evaluate",
    "compare",
    "archive",
    "status",
    "adjust",
    "serve",
    "stack",
    "demo",
    "completion",
]
_TAKE_PATTERNS = ("archive", "adjust", "status", "serve")  # Windows's shells expand none.


def build_parser() -> argparse.ArgumentParser:
    parser = Parser(
        prog="evenlight",
        description="Turn brackets and HDR images into finished pictures, at any size.",
        epilog="example: evenlight merge bracket/*.jpg -o picture.jpg",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"evenlight {VERSION}")
    parser.set_defaults(root=parser)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name in COMMAND_MODULES:
        import_module(f".{name}", __package__).register(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    # The thread pool is the parallelism; idle BLAS threads would only spin beside it.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(200_000)  # Imports make that many objects, and none is garbage.
    atexit.register(gc.freeze)  # Nor need the interpreter search them as it leaves.
    parser = build_parser()
    words = list(sys.argv[1:] if argv is None else argv)
    if words[:1] and words[0] not in _TAKE_PATTERNS:
        words = expand_wildcards(words)
    with safe_streams():
        args = parser.parse_args(words)
    if "run" not in args:
        parser.print_help(sys.stderr)
        return 2
    try:
        with reporting(args.quiet), safe_streams(), patience(getattr(args, "patience", None)):
            return int(args.run(args))
    except InputError as error:
        return _fail(str(error), 2)
    except EvenlightError as error:
        return _fail(str(error), 1)
    except MemoryError:
        return _fail("out of memory; set --memory to what is free, to work tile by tile", 1)
    except BrokenPipeError:
        return 1
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        reason = f"the disk is full ({cause(error)})" if is_full(error) else cause(error)
        return _fail(place + reason, 1)
    except Exception as error:
        if not from_network(error):
            raise
        return _fail(f"S3: {cause(error)}", 1)
    except KeyboardInterrupt:
        return _fail("interrupted", 130)


def _fail(message: str, code: int) -> int:
    print(f"evenlight: {printable(message)}", file=sys.stderr)
    return code
