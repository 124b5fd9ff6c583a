"""Open a study and listen for its page, on the loopback address only."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from coilplan.case_studies.watcher import Watcher
from coilplan.errors import InputError
from coilplan.serving.runner import Runner

try:
    from werkzeug.serving import BaseWSGIServer, WSGIRequestHandler, make_server

    from coilplan.serving.app import make_app
except ModuleNotFoundError as error:
    raise InputError(
        '`coilplan serve` needs Flask. Install coilplan with its extra "serve", or run `pip install flask`.'
    ) from error

HOST = "127.0.0.1"
_USUAL_PORT = 8642


class _QuietHandler(WSGIRequestHandler):
    def log_request(self, *args: Any, **kwargs: Any) -> None:
        """The page polls several times a second."""


@contextmanager
def listening(folder: Path, port: int | None, watcher: Watcher) -> Iterator[BaseWSGIServer]:
    """A server for the study in `folder`, ready for `serve_forever`. Without `port`, the usual one or any free one."""
    with _bind(port) as listener:
        runner = Runner(folder, watcher)
        port = listener.getsockname()[1]
        app = make_app(runner, port)
        server = make_server(HOST, port, app, threaded=True, request_handler=_QuietHandler, fd=listener.fileno())
        try:
            yield server
        finally:
            server.server_close()
            runner.close()


def _bind(port: int | None) -> socket.socket:
    """Werkzeug would exit the process where it cannot bind."""
    try:
        return socket.create_server((HOST, _USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return _bind(0)
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(f"Port {port} cannot be used: {cause}. Choose another, or leave out --port.") from error
