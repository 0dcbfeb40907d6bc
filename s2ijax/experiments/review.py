"""`s2ijax review`: the viewer's server, and the process in which the model answers it.

The model runs in a process of its own, so that the server stays small and its pages quick.
"""

import contextlib
import json
import logging
import os
import secrets
import subprocess
import sys
import threading
import webbrowser
from pathlib import Path
from typing import Any

import waitress

from s2ijax.errors import InputError
from s2ijax.files import readable
from s2ijax.review.recording import locate
from s2ijax.review.server import application
from s2ijax.review.shelf import Shelf
from s2ijax.review.stored import StoredScan

logger = logging.getLogger(__name__)

_HOST = "127.0.0.1"
_ANSWER = "from s2ijax.experiments.review_model import main; main()"


def serve(folder: Path, port: int, browser: bool) -> None:
    """Serve the scans in a folder until the process is stopped.

    Args:
        folder: What `s2ijax detect` was given as `--out`.
        port: 0 takes a free one.
        browser: Whether to open the index in the user's browser.
    """
    token, ticket = secrets.token_urlsafe(24), secrets.token_urlsafe(24)
    app = application(Shelf(folder, ask_model), token, ticket if browser else None)
    try:
        server = waitress.create_server(app, host=_HOST, port=port, threads=6)
    except OSError as error:
        raise InputError(
            f"Port {port} cannot be used: {error.strerror}. Give another --port, or none."
        ) from error
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    address = f"http://{_HOST}:{server.effective_port}/"
    print(f"{address}?token={token}", flush=True)
    logger.info("Open that address. Each decision is saved as it is made. Ctrl+C stops the viewer.")
    # Without a screen, Python would start a text browser in this terminal.
    screen = sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"} & {*os.environ}
    if browser and screen:
        link = f"{address}?ticket={ticket}"
        threading.Thread(target=webbrowser.open, args=(link,), daemon=True).start()
    with contextlib.closing(server):
        server.run()


def ask_model(scan: StoredScan, question: str, argument: Any) -> Any:
    """Have `review_model` answer a question about a scan's recording."""
    if not (recording := locate(scan)):
        raise InputError("The recording has moved. Load this page again to give its new place.")
    asked = {
        "model": scan.about["model"]["fingerprint"],
        "recording": str(recording),
        "changes": scan.changes,
        "contacts": scan.contacts,
        "question": question,
        "argument": argument,
    }
    # It imports what this process does, which a checkout that is not installed needs.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run(
        [sys.executable, "-P", "-c", _ANSWER],
        input=json.dumps(asked).encode(),
        capture_output=True,
        env=environment,
    )
    if done.returncode < 0:
        raise InputError("The model's process was stopped, perhaps for lack of memory. Try again.")
    if done.returncode:
        raise RuntimeError(f"The model's process failed:\n{done.stderr.decode(errors='replace')}")
    answer = json.loads(done.stdout.splitlines()[-1])
    if "error" in answer:
        raise InputError(readable(answer["error"]))
    return answer["answer"]
