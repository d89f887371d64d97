"""Letting only one program at a time write to an output folder.

The operating system frees a lock when the program that holds it ends, even by a crash.
"""

import contextlib
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

from qcd.support.errors import InputError

LOCK = ".qcd-lock"  # the name of the lock file, which exists in a folder while qcd writes there


@contextlib.contextmanager
def locked(folder: Path, lock_file: Path | None = None) -> Iterator[None]:
    """Hold the lock of an output folder during this block. Raises InputError at once if another qcd holds it.

    The lock is the file .qcd-lock in the folder, unless `lock_file` names another. Afterwards the lock file is removed,
    and so are any folders that were made for it and are still empty. On a file system without locks, the block runs
    after a warning.
    """
    import filelock

    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, and a folder is needed. It was left untouched.")
    path = lock_file or folder / LOCK
    made = [parent for parent in path.parents if not parent.exists()]
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(path, timeout=0)
    if _supports_locks(path.parent):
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


def _supports_locks(folder: Path) -> bool:
    """Whether the file system of a folder can lock files, which on some clusters it cannot.

    The test locks a fresh temporary file, which no other program can be holding. Windows is assumed to have locks.
    """
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                return False
    return True
