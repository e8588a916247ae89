"""A catalog's schedule, checked without loading Prefect."""

import importlib.util
import logging
import re
import zoneinfo
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import Any

from .document import Node
from .options import SCHEDULE_OPTIONS

log = logging.getLogger(__name__)

_ONCE_ACCEPTED = re.compile(r"(?i)LW|\dL\b")  # Stored catalogs may hold these, and must open.
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}
_CRON_FIELDS = ("minute", "hour", "day", "month", "weekday")


@dataclass(frozen=True)
class Schedule:
    cron: str | None
    timezone: str | None
    every: float | None  # Seconds.
    fault: str | None = None  # Why Prefect cannot run it. The catalog still serves other commands.


def read_schedule(node: Node) -> Schedule:
    fields = node.fields([option.name for option in SCHEDULE_OPTIONS])
    if ("cron" in fields) == ("every" in fields):
        raise node.fail("a schedule has either cron or every")
    cron = timezone = every = unrunnable = None
    if "cron" in fields:
        cron = " ".join(fields["cron"].text().split())
        if fault := _cron_fault(cron):
            advice = "give minute, hour, day, month and weekday, such as '30 2 * * *'"
            error = fields["cron"].fail(f"cron: {fault}; {advice}")
            if not _ONCE_ACCEPTED.search(cron):
                raise error
            log.warning("%s", unrunnable := str(error))
    else:
        pattern = r"(\d+(?:[.,]\d\d?)?) *(s|m|h|d)(?:ec|econd|in|inute|our|ay)?"
        found = re.fullmatch(pattern + r"(?:(?<=[a-z]{3})s)?", fields["every"].text().lower())
        if (
            not found
            or not 1 <= (every := float(found[1].replace(",", ".")) * _SECONDS[found[2]]) < 1e9
        ):
            raise fields["every"].fail("every must be an interval such as 90s, 15m, 6h or 1d")
    if "timezone" in fields:
        zones = {zone.lower(): zone for zone in zoneinfo.available_timezones()}
        if not (timezone := zones.get(fields["timezone"].text().lower())):
            raise fields["timezone"].fail("timezone must be a name such as Europe/Paris or UTC")
    return Schedule(cron, timezone, every, unrunnable)


def _cron_fault(cron: str) -> str:
    parts = cron.split()
    if len(parts) != len(_CRON_FIELDS) and not (cron.startswith("@") and _comes(cron)):
        return "wrong number of fields"
    for index, (name, part) in enumerate(zip(_CRON_FIELDS, parts, strict=False)):
        alone = " ".join(part if at == index else "*" for at in range(len(_CRON_FIELDS)))
        # The parser knows random and hashed times, but Prefect allows neither.
        if not part.startswith("@") and (re.match(r"(?i)[hr]\b", part) or not _comes(alone)):
            last = name == "weekday" and re.fullmatch(r"(?i)(\d)L", part)
            return f"bad {name} {part}" + (f" (the month's last is L{last[1]})" if last else "")
    return "" if _comes(cron) else "that time never comes"


def _comes(cron: str) -> bool:
    try:
        _croniter()(cron, datetime(2000, 1, 1)).get_next(datetime)
    except (ValueError, LookupError, TypeError, ArithmeticError):
        return False
    return True


@cache
def _croniter() -> Any:
    """The parser that Prefect runs schedules by. Importing Prefect itself would take seconds."""
    prefect = importlib.util.find_spec("prefect")
    assert prefect and prefect.origin
    path = Path(prefect.origin).parent / "_vendor/croniter/croniter.py"
    spec = importlib.util.spec_from_file_location("prefects_croniter", path)
    if not (path.exists() and spec and spec.loader):  # A later Prefect may keep it elsewhere.
        return importlib.import_module("prefect.server.schemas.schedules").croniter
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module.croniter
