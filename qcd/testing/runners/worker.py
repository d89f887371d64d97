"""The process in which an isolated Python function runs. `isolation.IsolatedFunction` is the other end."""

import contextlib
import hashlib
import json
import os
import pickle
import sys
from collections.abc import Collection
from pathlib import Path

from qcd.support.child import encode, serve_parent
from qcd.support.errors import InputError
from qcd.testing.algorithms import load_algorithm
from qcd.testing.runners.running import call


def serve() -> None:
    """Load the function, and answer each case whose file is named on standard input."""
    requests, replies = serve_parent()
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
        print(encode(attempt), file=replies, flush=True)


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
