"""Names that modules are still moving away from."""

from ...storage.store import entry, join, write
from ...storage.store import names as listing
from .layout import index_of as content_file
from .ledger_files import reaching_s3

__all__ = ["content_file", "entry", "join", "listing", "reaching_s3", "write"]
