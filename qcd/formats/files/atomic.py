"""Writing a file so that it is either whole or untouched, and so that nothing of the user's is lost."""

import contextlib
import os
import stat
import uuid
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO, TypeAlias

from qcd.support.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

TEMPORARY_SUFFIX = ".qcd-tmp"

_protected: ContextVar[tuple[Path, ...]] = ContextVar("protected", default=())


@contextlib.contextmanager
def protecting(paths: Iterable[Path]) -> Iterator[None]:
    """Inside this block none of these files is replaced, under whichever name or link it is reached."""
    token = _protected.set((*_protected.get(), *(path for path in paths if path.is_file())))
    try:
        yield
    finally:
        _protected.reset(token)


def check_replaceable(path: PathLike) -> os.stat_result | None:
    """Refuse to write over a protected file, a read-only one, or what is no file. Gives its status, if it exists."""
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
    """Open a temporary file that takes the place and the permissions of `path`, if the block ends without an error."""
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
    with replacing(path, sync=sync) as file:
        file.write(content.encode() if isinstance(content, str) else content)


def _copy_permissions(old: os.stat_result, path: Path) -> None:
    """As far as we may: only root can give a file away, and some file systems have no permissions."""
    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)) if hasattr(os, "chown") else ():
        with contextlib.suppress(OSError):
            os.chown(path, owner, group)
    with contextlib.suppress(OSError):
        path.chmod(stat.S_IMODE(old.st_mode))
