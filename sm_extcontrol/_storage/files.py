"""Write a file whole or not at all, and say why one cannot be read."""

import errno
import gzip
import os
import pickle
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from . import NewerFormatError, Storable

_GZIP = b"\x1f\x8b"


def require_writable(path: object) -> Path:
    """Give ``path`` as a Path, or refuse one that cannot name a file to write."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"`path` must be a file's path, not {type(path).__name__}.")
    target = Path(path).expanduser()
    if not target.parent.is_dir() or (target.exists() and not target.is_file()):
        raise ValueError(f"`path` must name a file in a folder that exists, not {str(path)!r}.")
    if target.exists() and _is_read_only(target):
        raise ValueError(f"{str(path)!r} is read-only. Choose another path, or make it writable.")
    return target


def _is_read_only(path: Path) -> bool:
    """Say whether the file is protected, which ``os.replace`` would ignore.

    The mode bits are checked too, because ``os.access`` lets an administrator write anything.
    """
    allowed = os.access(path, os.W_OK, effective_ids=os.access in os.supports_effective_ids)
    return not (allowed and path.stat().st_mode & 0o222)


def replace_file(path: Path, content: bytes) -> None:
    """Write a temporary file and rename it to ``path``, so that a failure leaves the old file."""
    target = require_writable(path).resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with explaining_failure(path), draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        with explaining_failure(path):
            os.replace(draft, target)
    finally:
        with suppress(OSError):  # it was renamed, or could not be created
            draft.unlink()


@contextmanager
def explaining_failure(path: Path) -> Iterator[None]:
    """Raise an ``OSError`` again with the user's ``path`` and a remedy, keeping its kind."""
    try:
        yield
    except OSError as error:
        remedy = "Choose another path."
        if isinstance(error, PermissionError) or error.errno in (errno.EBUSY, errno.EROFS):
            remedy = (
                "If another program, such as Word, has the file open, close it there. If the "
                "folder is read-only, choose another path."
            )
        message = f"{str(path)!r} cannot be written ({error.strerror or error}). {remedy}"
        raise (OSError(error.errno, message) if error.errno else type(error)(message)) from None


def save_pickle(value: Any, fname: Any) -> None:
    """Write to a path or an open binary file."""
    if hasattr(fname, "write"):
        fname.write(pickle.dumps(value, protocol=4))
    else:
        replace_file(require_writable(fname), pickle.dumps(value, protocol=4))


def load_pickle(fname: Any) -> Any:
    """Read from an open binary file, or from a path, whose file may have been gzipped."""
    if hasattr(fname, "read"):
        return _unpickled(fname, "The file")
    if not isinstance(fname, str | os.PathLike):
        raise ValueError(f"`fname` must be a path or a binary file, not {type(fname).__name__}.")
    with Path(fname).expanduser().open("rb") as file:
        zipped = file.peek(len(_GZIP)).startswith(_GZIP)
        return _unpickled(gzip.GzipFile(fileobj=file) if zipped else file, repr(str(fname)))


def _unpickled(file: Any, name: str) -> Any:
    """Unpickle saved results; ``name`` is what an error message calls the file."""
    try:
        loaded = pickle.load(file)
    except NewerFormatError:
        raise
    except Exception as error:  # damaged bytes can raise nearly anything
        raise ValueError(
            f"{name} cannot be read ({type(error).__name__}: {error}). It is cut short or damaged, "
            "or `save` did not write it. Copy it again, in binary mode; if a later release wrote "
            "it, upgrade sm_extcontrol."
        ) from error
    if not isinstance(loaded, Storable):
        raise ValueError(
            f"{name} holds a {type(loaded).__name__}, not results. Give a file that `save` wrote."
        )
    return loaded
