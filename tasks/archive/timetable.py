"""A catalog's schedule, checked without loading Prefect."""

import re
import zoneinfo
from dataclasses import dataclass
from datetime import datetime

from cronsim import CronSim, CronSimError

from .document import Node
from .options import SCHEDULE_OPTIONS

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}


@dataclass(frozen=True)
class Schedule:
    cron: str | None
    timezone: str | None
    every: float | None  # Seconds.


def read_schedule(node: Node) -> Schedule:
    fields = node.fields([option.name for option in SCHEDULE_OPTIONS])
    if ("cron" in fields) == ("every" in fields):
        raise node.fail("a schedule has either cron or every")
    cron = timezone = every = None
    if "cron" in fields:
        cron = " ".join(fields["cron"].text().split())
        try:
            CronSim(cron if cron.count(" ") == 4 else "", datetime(2000, 1, 1))
        except (CronSimError, ValueError) as error:
            advice = "give minute, hour, day, month and weekday, such as '30 2 * * *'"
            raise fields["cron"].fail(f"cron: {str(error).lower()}; {advice}") from None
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
    return Schedule(cron, timezone, every)
