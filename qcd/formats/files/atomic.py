"""Writing a file so that it is afterwards either complete or untouched, and so that no input is overwritten.

The content goes to a temporary file in the same folder, which is renamed once it is complete.
"""

import contextlib
import os
import stat
import uuid
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO, TypeAlias

from qcd.support.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]  # a file's path, as text or as a `Path`

TEMPORARY_SUFFIX = ".qcd-tmp"  # ends the name of a temporary file, so that leftovers of a crash can be recognised

# The files that must not be overwritten at present. `protecting` adds to them.
_protected: ContextVar[tuple[Path, ...]] = ContextVar("protected", default=())


@contextlib.contextmanager
def protecting(paths: Iterable[Path]) -> Iterator[None]:
    """Inside this block, `replacing` refuses to overwrite these files, under whichever name or link they are given."""
    token = _protected.set((*_protected.get(), *(path for path in paths if path.is_file())))
    try:
        yield
    finally:
        _protected.reset(token)


def check_replaceable(path: PathLike) -> os.stat_result | None:
    """Raise InputError if `path` is a protected file, a read-only file, or something other than a regular file.

    Returns the file's `os.stat`, or None if there is no such file yet.
    """
    try:
        status = os.stat(path)
    except OSError:
        return None
    for protected in _protected.get():
        if os.path.samestat(status, protected.stat()):
            raise InputError(f"Writing {path} would overwrite the input {protected}. Choose another name.")
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path} is {'a folder' if stat.S_ISDIR(status.st_mode) else 'no regular file'}.")
    if not (status.st_mode & 0o222 and os.access(path, os.W_OK)):
        raise InputError(f"{path} is read-only, so it was left untouched.")
    return status


@contextlib.contextmanager
def replacing(path: PathLike, *, sync: bool = True) -> Iterator[BinaryIO]:
    """Open a temporary file that takes the place and the permissions of `path` if the block ends without an error.

    After an error the temporary file is removed and `path` is untouched. Missing folders are made, and a symbolic link
    is followed. With `sync`, the content is forced onto the disk before the file is renamed.
    """
    old = check_replaceable(path)
    target = Path(os.path.realpath(path)) if os.path.islink(path) else Path(path)
    temporary = target.with_name(f".{uuid.uuid4().hex[:12]}{TEMPORARY_SUFFIX}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("x+b") as file:
            if old is not None:
                _copy_permissions(old, temporary)
            yield file
            if sync:
                file.flush()
                os.fsync(file.fileno())
        os.replace(temporary, target)
    except BaseException as error:
        with contextlib.suppress(OSError):
            temporary.unlink()
        if isinstance(error, OSError) and error.errno and error.filename in (None, str(temporary)):
            raise OSError(error.errno, error.strerror, str(path)) from None
        raise


def write_file(path: PathLike, content: bytes | str, *, sync: bool = True) -> None:
    """Write bytes, or text as UTF-8, to a file that is afterwards either complete or untouched (see `replacing`)."""
    with replacing(path, sync=sync) as file:
        file.write(content.encode() if isinstance(content, str) else content)


def _copy_permissions(old: os.stat_result, path: Path) -> None:
    """Give the file at `path` the group, owner and mode that `old` records, as far as the system allows.

    Failures are ignored: only root can give a file away, and some file systems have no permissions.
    """
    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)) if hasattr(os, "chown") else ():
        with contextlib.suppress(OSError):
            os.chown(path, owner, group)
    with contextlib.suppress(OSError):
        path.chmod(stat.S_IMODE(old.st_mode))
