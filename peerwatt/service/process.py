"""The process: a server in one thread, and rounds of jobs in the main one."""

import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace

from fastapi import FastAPI

from clearing.errors import InputError, PeerwattError
from ledger.folder import served_at
from peerwatt.notes import note
from peerwatt.roles.session.keystore import Key
from peerwatt.roles.setup import mend_host_key
from peerwatt.server.startup import ServedNode, http_server, listen, open_explorer, url_of
from peerwatt.service.config import Config
from peerwatt.service.health import Health, Problem, health_router
from peerwatt.service.jobs import Jobs

_SECONDS_TO_FINISH_REQUESTS = 20


def run_once(config: Config, keys: Mapping[str, Key]) -> list[Problem]:
    """One round, with nothing served. Returns what /health would say."""
    _mend_host_key(config, keys)
    health = Health()
    with closing(Jobs(config, config.location, keys, health)) as jobs:
        jobs.run_round()
    return health.problems()


def run(
    config: Config, keys: Mapping[str, Key], relayer: Key | None, ready: Callable[[str], None]
) -> None:
    """Until it is interrupted or terminated, which is safe at any step. `ready` is given a URL."""
    if relayer and relayer.address in (key.address for key in keys.values()):
        raise InputError("[relayer] needs a key of its own, which nothing else sends with")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        enter, health, location = stack.enter_context, Health(), config.location
        listener = enter(listen(config.host, config.port))
        _mend_host_key(config, keys)
        app = enter(_application(config, relayer))
        app.include_router(health_router(health))
        server = enter(_serving(app, listener))
        if config.folder:
            url = enter(served_at(config.folder, url_of(listener)))
            # Through the server, which is the ledger's one writer and has readers give way.
            location = replace(location, ledger=url) if keys else location
        ready(url_of(listener))
        jobs = enter(closing(Jobs(config, location, keys, health)))
        while server.is_alive():
            jobs.run_round()
            time.sleep(config.poll_seconds)
        raise PeerwattError("the server has stopped")
    note("Stopped.")


@contextmanager
def _application(config: Config, relayer: Key | None) -> Iterator[FastAPI]:
    if config.folder is None:
        yield FastAPI(openapi_url=None)
        return
    node = ServedNode.at(config.location, relayer.signer if relayer else None)
    with open_explorer(
        config.folder, host=config.host, node=node, public_url=config.public_url
    ) as explorer:
        yield explorer.app


@contextmanager
def _serving(app: FastAPI, listener: socket.socket) -> Iterator[threading.Thread]:
    server = http_server(
        app, log_config=None, timeout_graceful_shutdown=_SECONDS_TO_FINISH_REQUESTS
    )
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    try:
        yield thread
    finally:
        server.should_exit = True
        thread.join()


def _mend_host_key(config: Config, keys: Mapping[str, Key]) -> None:
    if config.folder and not config.node:
        mend_host_key(config.folder, keys.get("operator"))
