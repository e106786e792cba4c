"""`peerwatt service`: a market that runs itself."""

import argparse
import logging
import time
from pathlib import Path

from peerwatt.cli.commands.serve import print_url
from peerwatt.cli.options.common import bind
from peerwatt.cli.options.session import PASSWORD_VARIABLE, key_in
from peerwatt.notes import note, notes_sent_to
from peerwatt.wording import printable


def configure(parser: argparse.ArgumentParser) -> None:
    bind(parser, run)
    add = parser.add_argument
    add("config", type=Path, metavar="CONFIG", help="a TOML file: the market, keys and folders")
    add("--once", action="store_true", help="do what is due and exit, with 1 if anything is late")
    parser.epilog = (
        "It does the work of whichever roles' keys CONFIG names. Each password comes from the\n"
        f"role's password_file, or ${PASSWORD_VARIABLE}, or a prompt.\n\n"
        "example:\n  peerwatt service service.toml"
    )


def run(args: argparse.Namespace) -> int:
    from peerwatt.roles.session.keystore import Key
    from peerwatt.service import process
    from peerwatt.service.config import Holder, read_config

    def unlocked(holder: Holder) -> Key:
        key = key_in(holder.key, holder.password_file, PASSWORD_VARIABLE)
        _ = key.signer  # A wrong password must stop it now, and not at the gate.
        return key

    config = read_config(args.config)
    keys = {role: unlocked(holder) for role, holder in config.roles.items()}
    handler, root = logging.StreamHandler(), logging.getLogger()
    handler.setFormatter(_Stamped())
    root.addHandler(handler)
    try:
        with notes_sent_to(lambda message: root.warning("%s", message)):
            if args.once:
                problems = process.run_once(config, keys)
                for problem in problems:
                    note(f"Not well: {problem.detail}.")
                return int(bool(problems))
            note(f"Starting, with the keys of: {', '.join(keys) or 'no role'}.")
            relayer = unlocked(config.relayer) if config.relayer else None
            process.run(config, keys, relayer, print_url)
            return 0
    finally:
        root.removeHandler(handler)


class _Stamped(logging.Formatter):
    """Every line starts with the time, so nothing in a file's name can pass for an entry."""

    def format(self, record: logging.LogRecord) -> str:
        stamp = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))
        lines = map(printable, super().format(record).split("\n"))
        return f"{stamp} " + f"\n{stamp}   ".join(lines)
