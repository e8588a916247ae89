"""What the ledger keeps of one output."""

import hashlib
import json
from dataclasses import dataclass, field
from typing import Any

SCALES = ("mef_ssim", "tmqi")  # A picture is ranked by the first of these that it has.


@dataclass(frozen=True, slots=True)
class Record:
    """One output, under its path within the archive."""

    sources: list[str]
    kind: str  # bracket, hdr, raw or photo; or file or folder, if it could not be read.
    state: str  # done, failed, waiting, or publishing: finished, and on its way to its name.
    current: bool = True  # Else its sources are gone or regrouped; the picture is kept.
    cause: str = ""
    key: str = ""  # Of the sources and settings that made the picture.
    digests: list[str] = field(default_factory=list)  # What may be replaced under this name.
    details: dict[str, Any] = field(default_factory=dict)  # For the report.
    stamps: list[str] = field(default_factory=list)  # Of the inputs, as they are in the key.
    checksums: list[str] = field(default_factory=list)  # Of the inputs, where known.
    sidecars: str | None = None  # A fingerprint of them; None if they were never looked at.
    inherited: bool = False  # Its operator may be the first release's default, and stays so.
    adopted: bool = False  # The picture is put aside when it is replaced: it may be the only one.
    # From version 3 on:
    part: str = ""  # The part of a source that it was last planned with.
    recipe: str = ""  # Its key in the table `recipes`, before adjustments.
    look: str = ""  # Its key in the table `looks`, if it is in a sequence.
    adjustment: str = ""  # A fingerprint of the one that it was made with.
    copy_of: str = ""  # The main picture, if this is a further output of the same render.
    redo: bool = False  # It was asked for again, and has not been made since.
    grouped_earlier: bool = False  # By a release whose rules may differ. The group stays.

    @property
    def score(self) -> tuple[str, float] | None:
        scores = self.details.get("scores", {})
        ranked = ((name, scores[name]) for name in SCALES if name in scores)
        return next((each for each in ranked if not isinstance(each[1], str)), None)

    def as_dict(self) -> dict[str, Any]:
        """Without what is at its default."""
        values = ((name, getattr(self, name)) for name in self.__slots__)
        return {name: value for name, value in values if value != getattr(_BLANK, name)}


_BLANK = Record(None, None, None)  # type: ignore[arg-type]


def fingerprint(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:24]
