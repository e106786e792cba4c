"""Running the server: the port, the ledger and the application."""

import errno
import socket
from contextlib import suppress
from pathlib import Path

import uvicorn
from fastapi import FastAPI

from clearing.errors import InputError
from ledger.folder import open_ledger
from peerwatt.explorer.guards import Guards, Limits


def serve(path: Path, host: str, port: int, demo: bool = False, audit: object = None) -> None:
    """Own the ledger in `path` and serve it until interrupted."""
    with listen(host, port) as listener, open_ledger(path, write=True) as ledger:
        app = FastAPI(docs_url=None, redoc_url=None)
        app.add_middleware(Guards, limits=Limits())
        with suppress(ModuleNotFoundError):
            from peerwatt.door.routes import door_router

            app.include_router(door_router(ledger))
        print(f"Serving {url_of(listener)}", flush=True)
        with suppress(KeyboardInterrupt):
            uvicorn.Server(uvicorn.Config(app, log_level="warning")).run([listener])


def listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=1024)
    except (OSError, TypeError, UnicodeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise InputError(
                f"port {port} is in use; stop what is using it, or give another --port "
                "(0 picks a free one)"
            ) from None
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot listen on {host}, port {port}: {cause}") from None
    # Headers and body are written apart, and the second would wait for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
