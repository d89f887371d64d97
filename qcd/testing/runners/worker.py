"""The child process in which a Python function runs in isolation. `isolation.IsolatedFunction` is the parent's end.

The function is a discovery algorithm under test, and a *case* is the arguments of one call of it.
"""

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
    """Load the pickled function that the command line names, and call it on each case that the parent sends.

    The first line of output describes the function, or says why it cannot be loaded. Each line of input then names a
    file with one case. The reply is the line "started" once that file is read, and then one line with the result.
    """
    requests, replies = serve_parent()
    before = set(sys.modules)
    try:
        function = load_algorithm(pickle.loads(Path(sys.argv[1]).read_bytes()))
    except Exception as error:
        message = str(error) if isinstance(error, InputError) else f"The function cannot be loaded: {error!r}"
        print(json.dumps({"error": message}), file=replies, flush=True)
        return
    greeting = {
        "accepts_networks": bool(getattr(function, "accepts_networks", False)),
        "sources": _hash_of_sources(before),
    }
    print(json.dumps(greeting), file=replies, flush=True)
    worker = os.getpid()
    for line in requests:
        with open(json.loads(line), "rb") as file:
            algorithm_call = pickle.load(file)
        print("started", file=replies, flush=True)
        attempt = call(function, algorithm_call)
        if os.getpid() != worker:  # the function forked, and only one of us may answer
            os._exit(0)
        print(encode(attempt), file=replies, flush=True)


def _hash_of_sources(before: Collection[str]) -> str:
    """A hash that changes if the function's code does: of qcd's modules, and of those that loading it imported.

    `before` names the modules that were imported before the function was loaded. The files of installed packages count
    by their size and date, and other files by their content.
    """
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
