"""The process in which an isolated Python function runs. `isolation.IsolatedFunction` is the other end."""

import base64
import contextlib
import hashlib
import json
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Collection
from pathlib import Path
from typing import TextIO

import psutil

from qcd.support.errors import InputError
from qcd.testing.algorithms import load_algorithm
from qcd.testing.running import call


def serve() -> None:
    """Load the function, and answer each case whose file is named on standard input."""
    requests, replies = _private_pipes()
    threading.Thread(target=_end_with, args=(os.getppid(),), daemon=True).start()
    before = set(sys.modules)
    try:
        function = load_algorithm(pickle.loads(Path(sys.argv[1]).read_bytes()))
    except Exception as error:
        message = str(error) if isinstance(error, InputError) else f"The function cannot be loaded: {error!r}"
        print(json.dumps({"error": message}), file=replies, flush=True)
        return
    greeting = {"accepts_networks": bool(getattr(function, "accepts_networks", False)), "sources": _sources(before)}
    print(json.dumps(greeting), file=replies, flush=True)
    worker = os.getpid()
    for line in requests:
        with open(json.loads(line), "rb") as file:
            question = pickle.load(file)
        print("started", file=replies, flush=True)
        attempt = call(function, question)
        if os.getpid() != worker:  # the function forked, and only one of us may answer
            os._exit(0)
        print(base64.b64encode(pickle.dumps(attempt)).decode(), file=replies, flush=True)


def _private_pipes() -> tuple[TextIO, TextIO]:
    """Take over standard input and output. The function then reads nothing, and all that it prints is an error."""
    requests, replies = os.fdopen(os.dup(0), "r"), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return requests, replies


def _end_with(parent: int) -> None:
    """Wait for the parent to end, however it does, and then end this process with all that it has started."""
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.2)
    if hasattr(os, "killpg"):
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(1)


def _sources(before: Collection[str]) -> str:
    """A hash of every module that loading the function imported, and of qcd. Installed ones count by size and date."""
    digest = hashlib.sha256()
    for name, module in sorted(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        if not isinstance(file, str) or (name in before and not name.startswith("qcd.")):
            continue
        with contextlib.suppress(OSError):
            if "-packages" in file:
                digest.update(f"{name} {os.path.getsize(file)} {os.path.getmtime(file)}".encode())
            else:
                digest.update(Path(file).read_bytes())
    return digest.hexdigest()
