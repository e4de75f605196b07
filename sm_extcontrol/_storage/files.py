"""Write a file whole or not at all."""

import os
import shutil
import uuid
from pathlib import Path


def require_writable(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"`path` must be a file's path, not {type(path).__name__}.")
    target = Path(path).expanduser()
    if not target.parent.is_dir() or target.is_dir():
        raise ValueError(f"`path` must name a file in a folder that exists, not {str(path)!r}.")
    return target


def replace_file(path: Path, content: bytes) -> None:
    """Write beside ``path`` and then swap, so that a failure leaves the old file."""
    path = path.resolve()
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        draft.write_bytes(content)
        if path.exists():
            shutil.copymode(path, draft)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
