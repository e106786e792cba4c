"""The `peerwatt` executable: picks a command, and turns failures into messages."""

import argparse
import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any, NoReturn

from clearing.choices import as_flag, choices_worded
from clearing.errors import PeerwattError
from peerwatt.notes import notes_sent_to
from peerwatt.wording import did_you_mean

if TYPE_CHECKING:
    from peerwatt.cli.options.common import Handler

# Each is a module of the same name in `commands`.
COMMANDS = {
    "demo": "settle a day on the built-in feeder, audit it and open the explorer",
    "treasurer": "treasurer: set up, bill and book payments on pages in your browser",
    "bill": "treasurer: go from a month's meter file to its bills",
    "clear": "clear an orders file with no chain",
    "run": "take an orders file through wallets, grid check and settlement on a ledger",
    "statement": "show one participant's account",
    "serve": "serve a ledger: the explorer, its API, and the door for wallets and the oracle",
    "service": "run a live market unattended: serve, open, settle, take readings and back up",
    "audit": "replay a ledger and check every figure",
    "export": "write a ledger as one portable file",
    "history": "keep the host's signed heads, and compare two",
    "restore": "rebuild a ledger folder from an export",
    "market": "operator: create a market, register participants, open days",
    "roster": "operator: keep the list of homes, invite them, and write their bills",
    "mail": "treasurer: send the issued bills, or reminders, each once",
    "payments": "treasurer: book bank statements, pay out, and close the year",
    "wallet": "participant: hold a key, move funds, sign and submit offers",
    "oracle": "oracle: check the grid and settle days",
    "meter": "utility: sign meter readings and settle deviations",
    "simulate": "turn meter data into orders and report the benefit",
    "compare": "compare pricing schemes on the same meter data",
    "grid": "check a feeder's loading and voltages",
    "tariff": "network cost, wheeling rates, return on capital and critical peak design",
}
_INTERRUPTED, _BROKEN_PIPE = 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Returns 0 when done, 1 when a check failed and 2 on bad input."""
    if argv is None:
        _tune_process(sys.argv[1:2])
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Names may be in any script, whatever the locale says.
        encoding = None if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    arguments = list(sys.argv[1:] if argv is None else argv)
    try:
        with notes_sent_to(_show_note), choices_worded(as_flag):
            status = _run(arguments)
        sys.stdout.flush()
    except PeerwattError as error:
        print(f"peerwatt: {error}", file=sys.stderr)
        return error.exit_status
    except BrokenPipeError:
        # The reader has gone; stop Python from flushing to it again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except OSError as error:
        from ledger.disk import explained  # late, as it slows every start

        print(f"peerwatt: {explained(error)}", file=sys.stderr)
        return PeerwattError.exit_status
    except KeyboardInterrupt as interruption:
        print("peerwatt: interrupted", *interruption.args, sep=". ", file=sys.stderr)
        return _INTERRUPTED
    return status


def _tune_process(command: list[str]) -> None:
    """Not for a program that calls `main` with arguments, whose process it is."""
    # The libraries make many lasting objects, which Python would search often, and again on exit.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    if command in (["audit"], ["demo"]):
        # These draw nothing with it, and pandapower would import it wherever it is installed.
        sys.modules.setdefault("matplotlib", None)  # type: ignore[arg-type]


def _show_note(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _run(arguments: list[str]) -> int:
    try:
        args = _parser(arguments[0] if arguments else "").parse_args(arguments)
    except SystemExit as stop:
        return int(stop.code or 0)
    args.typed = arguments
    handler: Handler = args.handler
    return handler(args) or 0


class _Parser(argparse.ArgumentParser):
    """Keeps examples as typed, and takes no abbreviations, which a later flag could break."""

    def __init__(self, **options: object) -> None:
        options |= {"formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}
        super().__init__(**options)  # type: ignore[arg-type]

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Each command refuses its own unknown flags, so that the advice is about that command."""
        parsed, unknown = super().parse_known_args(args, namespace)
        if unknown:
            self.error(f"unrecognized arguments: {' '.join(unknown)}{self._advice(unknown[0])}")
        return parsed, unknown

    def error(self, message: str) -> NoReturn:
        """The cause comes first: after a page of usage it is hard to find."""
        if message.endswith(("required: COMMAND", "required: ACTION")):
            self.exit(PeerwattError.exit_status, self.format_help())
        parts = [f"{self.prog}: {message}", self.epilog, f"`{self.prog} --help` says more.\n"]
        self.exit(PeerwattError.exit_status, "\n\n".join(filter(None, parts)))

    def _advice(self, word: str) -> str:
        flags = [flag for action in self._actions for flag in action.option_strings]
        return did_you_mean(word.partition("=")[0], flags) if word.startswith("--") else ""


def _parser(chosen: str) -> argparse.ArgumentParser:
    parser = _Parser(
        prog="peerwatt",
        description="A peer-to-peer electricity market for one feeder, and its monthly bills.",
        epilog="example:\n  peerwatt demo\n  peerwatt treasurer",
    )
    if chosen == "--version":
        from importlib.metadata import version

        parser.add_argument("--version", action="version", version=version("peerwatt"))
    else:
        parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        # Only the chosen command is imported: py-evm and pandapower each take seconds.
        if name == chosen:
            import_module(f"peerwatt.cli.commands.{name}").configure(command)
    return parser
