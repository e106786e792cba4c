"""`peerwatt treasurer`: the treasurer's pages, in her browser."""

import argparse
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from peerwatt.cli.options.common import bind
from peerwatt.wording import printable

_EXAMPLES = """\
example:
  peerwatt treasurer
  peerwatt treasurer --ledger court"""


def configure(parser: argparse.ArgumentParser) -> None:
    bind(parser, run)
    add = parser.add_argument
    meaning = "the folder for the ledger, the keys and the bills (default: ~/Peerwatt/ledger)"
    add("--ledger", type=Path, metavar="DIR", help=meaning)
    add("--port", type=int, default=0, help="on this machine only (default: any free one)")
    add("--no-browser", action="store_true", help="only print the link")
    parser.epilog = _EXAMPLES


def run(args: argparse.Namespace) -> None:
    import webbrowser
    from threading import Thread

    from peerwatt.server.startup import http_server, listen, url_of
    from peerwatt.treasurer.app import create_app
    from peerwatt.treasurer.door import Door
    from peerwatt.treasurer.office import Office

    with TemporaryDirectory(prefix="peerwatt-", ignore_cleanup_errors=True) as scratch:
        office = Office(args.ledger or Path.home() / "Peerwatt" / "ledger", Path(scratch))
        with listen("127.0.0.1", args.port) as listener, suppress(KeyboardInterrupt):
            door = Door(url_of(listener))
            server = http_server(create_app(office, door))
            print(f"Your folder is {printable(str(office.own_ledger))}. This link works once:")
            print(
                f"  {door.link}\nLeave this window open while you work. Ctrl-C stops.", flush=True
            )
            if not args.no_browser:
                Thread(target=webbrowser.open, args=[door.link], daemon=True).start()
            server.run([listener])
