from contextlib import contextmanager
from threading import Thread

import pytest

from peerwatt.server.startup import http_server, listen, url_of
from peerwatt.treasurer.app import create_app
from peerwatt.treasurer.door import Door
from peerwatt.treasurer.office import Office
from tests.peerwatt.treasury.court import _cheaply_encrypted


@pytest.fixture
def opened(tmp_path, monkeypatch):
    """Serves the pages of a folder, as the command does, and gives their link."""
    monkeypatch.setattr("peerwatt.roles.session.keystore.encrypted", _cheaply_encrypted)

    @contextmanager
    def serving(ledger):
        with listen("127.0.0.1", 0) as listener:
            door = Door(url_of(listener))
            server = http_server(create_app(Office(ledger, tmp_path), door), lifespan="off")
            (thread := Thread(target=server.run, args=[[listener]])).start()
            try:
                yield door.link
            finally:
                server.should_exit = server.force_exit = True
                thread.join()

    return serving
