"""One writer at a time for each output folder. The system frees a lock when its process ends, however it does."""

import contextlib
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

from qcd.support.errors import InputError

LOCK = ".qcd-lock"


@contextlib.contextmanager
def locked(folder: Path, lock_file: Path | None = None) -> Iterator[None]:
    """The lock is a file in the folder, unless another is named. Folders that were made for it alone are removed."""
    import filelock

    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, and a folder is needed. It was left untouched.")
    path = lock_file or folder / LOCK
    made = [parent for parent in path.parents if not parent.exists()]
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(path, timeout=0)
    if _has_locks(path.parent):
        try:
            lock.acquire()
        except filelock.Timeout:
            message = f"Another qcd is writing to {folder}. Wait for it to end, or choose another folder."
            raise InputError(message) from None
    else:
        warnings.warn(
            f"{folder} is on a file system without locks. Let only one qcd write to it at a time.", stacklevel=3
        )
    try:
        yield
    finally:
        with contextlib.suppress(OSError):  # Windows cannot remove an open file, and there releasing does it
            path.unlink()
        lock.release()
        for parent in made:
            with contextlib.suppress(OSError):
                parent.rmdir()


def _has_locks(folder: Path) -> bool:
    """Some clusters have none. It is tried on a file of our own, which nobody else can hold."""
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                return False
    return True
