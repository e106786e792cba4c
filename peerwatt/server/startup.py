"""Starting the server: the port, the ledger, its index and the application."""

import errno
import signal
import socket
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

import uvicorn
from fastapi import FastAPI

from clearing.choices import Choice
from clearing.errors import InputError
from clearing.progress import Report, silent
from ledger.chains.chain import Chain, Signer
from ledger.folder import open_ledger, served_at
from peerwatt.audit.report import AuditReport
from peerwatt.books.cache import FILE, Index
from peerwatt.roles.session.connection import MarketLocation
from peerwatt.roles.session.keystore import Key
from peerwatt.server.account.invitations import invitation_router
from peerwatt.server.account.routes import account_router
from peerwatt.server.app import create_app
from peerwatt.server.audits import AuditRunner, Exports
from peerwatt.server.auth.gate import Gate, Sites
from peerwatt.server.guards import RequestLimits
from peerwatt.server.relay.policy import Relay
from peerwatt.server.relay.routes import relay_router
from peerwatt.server.site import Site

_EMBEDDED_POLL_SECONDS, _NODE_POLL_SECONDS = 0.25, 2.0
# A page gives up the interpreter at every row that it reads, and py-evm must soon hand it back.
_SWITCH_SECONDS = 0.000_1


@dataclass(frozen=True)
class ServedNode:
    chain: Chain
    options: Sequence[str]
    """The flags with which `peerwatt audit` reaches the same node."""
    relayer: Signer | None = None
    """A key that pays the gas for members' signed messages."""

    @classmethod
    def at(cls, location: MarketLocation, relayer: Signer | None = None) -> Self | None:
        """None where the chain is embedded."""
        flags = [f"--{it}={getattr(location, it)}" for it in ("rpc", "confirmations", "timeout")]
        chain = location.node()
        return None if chain is None else cls(chain, flags, relayer)


@dataclass(frozen=True)
class Explorer:
    site: Site
    app: FastAPI


def serve(
    path: Path,
    host: str,
    port: int,
    ready: Callable[[str], None],
    *,
    report: Report = silent,
    demo: bool = False,
    audit: AuditReport | None = None,
    node: ServedNode | None = None,
    public_url: str | None = None,
) -> None:
    """Own the ledger in `path` and serve it until interrupted. `ready` is given its URL."""
    with (
        listen(host, port) as listener,
        open_explorer(
            path, host=host, demo=demo, audit=audit, node=node, report=report, public_url=public_url
        ) as explorer,
        served_at(path, url_of(listener)),
        suppress(KeyboardInterrupt),
    ):
        # Uvicorn passes the signal on once it has stopped; the default would skip the cleaning up.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        ready(url_of(listener))
        http_server(explorer.app).run([listener])


def http_server(app: FastAPI, **options: Any) -> uvicorn.Server:
    sys.setswitchinterval(_SWITCH_SECONDS)
    config = uvicorn.Config(app, log_level="warning", ws="none", server_header=False, **options)
    return uvicorn.Server(config)


@contextmanager
def open_explorer(
    path: Path,
    *,
    host: str = "localhost",
    demo: bool = False,
    audit: AuditReport | None = None,
    node: ServedNode | None = None,
    limits: RequestLimits | None = None,
    report: Report = silent,
    public_url: str | None = None,
    operator: Key | None = None,
) -> Iterator[Explorer]:
    """With the `operator`'s key it admits invited homes as they sign."""
    sites = Sites(public_url, host)
    with ExitStack() as stack:
        enter, chain = stack.enter_context, node.chain if node else None
        writer = enter(open_ledger(path, write=node is None, node=chain))
        reader = writer if node else enter(open_ledger(path))
        index = enter(closing(Index(path / FILE, reader.market)))
        auditor = AuditRunner([str(path.absolute()), *(node.options if node else ())], audit)
        exports = Exports(path, Path(enter(TemporaryDirectory(prefix="peerwatt-"))))
        gate, metered = enter(closing(Gate(reader, index, sites))), reader.market.metered
        site = Site(reader, index, enter(closing(auditor)), exports, metered, demo, gate)
        relay = Relay(writer, node.relayer if node else None)
        writers = [relay_router(writer, relay)]
        if demo:
            from peerwatt.server.demo import Demo, demo_router

            stage = Demo(writer)
            stage.open_next_day()
            writers.append(demo_router(stage, site, host))
            operator = stage.operator
        if gate.signs_in:
            writers += [invitation_router(site, writer, operator), account_router(site, relay)]
        index.catch_up(report)
        enter(index.following(_NODE_POLL_SECONDS if node else _EMBEDDED_POLL_SECONDS))
        yield Explorer(site, create_app(site, writers, limits or RequestLimits()))


def listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=1024)
    except (OSError, TypeError, UnicodeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise InputError(
                f"port {port} is in use; stop what is using it, or give another {Choice('port')} "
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
