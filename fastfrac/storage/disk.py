"""Making changes to a folder outlast a power cut."""

import contextlib
import os
from pathlib import Path


def sync_folder(path: Path) -> None:
    """Put on disk the names that were made, replaced or removed in the folder `path`."""
    # Windows cannot open a folder, and some file systems cannot sync one. The change itself stands either way.
    with contextlib.suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
