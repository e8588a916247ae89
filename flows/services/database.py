"""The embedded server's SQLite database.

Making one replays all of Prefect's migrations, which takes longer than the rest of a small run.
So an empty one is kept in the user's cache, and copied for each new PREFECT_HOME.
"""

import os
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from ...tasks.base.system import replace
from .environment import prefect_home


async def make_ready() -> None:
    """Create or migrate it, unless it is as this version of Prefect last left one."""
    from prefect.server.database import provide_database_interface

    path, empty = _path(), _empty_copy()
    if not path:
        await provide_database_interface().create_db()
        return
    is_new = not (path.exists() or path.with_name(f"{path.name}-wal").exists())
    current = empty.with_suffix(".revision")
    with suppress(OSError, ValueError, sqlite3.Error):
        if is_new:
            _copy(empty, path)
        if _revision(path) == current.read_text("utf-8"):
            return
    await provide_database_interface().create_db()
    with suppress(OSError, sqlite3.Error):  # A cache need not be writable.
        empty.parent.mkdir(parents=True, exist_ok=True)
        current.write_text(_revision(path), "utf-8")
        if is_new:
            _copy(path, empty)


def _revision(path: Path) -> str:
    with closing(sqlite3.connect(f"{path.as_uri()}?mode=rw", uri=True)) as connection:
        return str(connection.execute("select version_num from alembic_version").fetchall())


def _copy(source: Path, target: Path) -> None:
    """Through SQLite, which refuses a damaged source. The target appears whole."""
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        with closing(sqlite3.connect(f"{source.as_uri()}?mode=ro", uri=True)) as connection:
            connection.execute("vacuum into ?", [str(partial)])
        replace(partial, target)
    finally:
        partial.unlink(missing_ok=True)


def _path() -> Path | None:
    from prefect.settings import PREFECT_API_DATABASE_CONNECTION_URL

    usual = prefect_home().absolute() / "prefect.db"
    url = PREFECT_API_DATABASE_CONNECTION_URL.value()
    return usual if Path(url.removeprefix("sqlite+aiosqlite:///")) == usual else None


def _empty_copy() -> Path:
    import prefect

    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(cache, "evenlight", f"prefect-{prefect.__version__}.db").absolute()
