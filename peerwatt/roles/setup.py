"""Creating a market, and publishing its settings, host key and auditors."""

import time
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

from clearing.choices import Choice
from clearing.errors import InputError
from clearing.rules import Rules, RulesName
from ledger.chains.chain import ZERO_ADDRESS, Chain, Signer
from ledger.disk import write_file
from ledger.errors import LedgerError
from ledger.folder import create_ledger, documents_in, open_ledger
from ledger.formats.documents import digest_of
from ledger.formats.head import SignedHead
from ledger.formats.keys import create_host_key, delete_host_keys
from ledger.market.market import OPERATOR, Market
from ledger.market.signatures import NO_BUS
from oracle.settings.checks import LATE_READINGS
from oracle.settings.published import Published, create_market
from oracle.settings.settings import Settings
from peerwatt.files.text import quoted
from peerwatt.notes import note
from peerwatt.roles.host import Host, HostKeyLost, signed_head
from peerwatt.roles.session.connection import MarketLocation, connect
from peerwatt.roles.session.keystore import Key
from peerwatt.roles.session.session import Session

if TYPE_CHECKING:
    from oracle.grid.feeder import Feeder

_NO_HOST = "a market on a node has no host to sign its history: the node's validators keep it"
_STARTERS: dict[RulesName, str] = {"study": "market.toml", "community": "community.toml"}


def write_starter(path: Path, rules: Rules) -> None:
    if path.exists():
        raise InputError(f"{path} exists already")
    write_file(path, (files("peerwatt") / "examples" / _STARTERS[rules.name]).read_bytes())


def create(
    path: Path,
    key: Key,
    settings: Settings,
    *,
    utility: str,
    oracle: str,
    feeder: "Feeder | None" = None,
    simulated_start: int | None = None,
    node: Chain | None = None,
    token: str | None = None,
    sign_history: bool = False,
) -> None:
    """Into a new ledger folder. With `simulated_start` it is a rehearsal, on its own clock."""
    if len({key.address, utility, oracle} - {ZERO_ADDRESS}) < 3:
        raise InputError("the operator, the oracle and the utility each need a key of their own")
    published = _published(settings, digest_of(feeder.document) if feeder else None)
    rehearsal = simulated_start is not None
    start = int(time.time()) if simulated_start is None else simulated_start
    if node and token and not node.code(token):
        raise InputError(f"{Choice('token')}: chain {node.chain_id} has no contract at {token}")
    if node and sign_history:
        raise InputError(_NO_HOST)
    # A study's market is made as it was released, unless asked.
    sign_history = sign_history or (node is None and settings.rules.signed_actions)
    operator = key.signer

    def deploy(chain: Chain) -> Market:
        note("Deploying the market")
        if rehearsal:
            for address in (operator.address, utility, oracle):
                chain.provide_gas(address)
            chain.set_time(start)
        if feeder:
            documents_in(path).put(feeder.document)
        host = create_host_key(path) if sign_history else None
        delete_host_keys(path, but=host or "")  # A killed attempt's.
        return create_market(
            chain,
            operator,
            replace(published, host=host),
            token=token,
            utility=utility,
            oracle=oracle,
        )

    create_ledger(path, deploy, simulated=rehearsal, genesis_time=start, node=node)


def publish(
    session: Session, key: Key, settings: Settings, feeder: "Feeder | None" = None
) -> list[str] | None:
    """Returns what has new values, or None if nothing. Without `feeder` the last one stays."""
    before = session.published
    session.account(key, OPERATOR)
    published = require_publishable(session, settings, feeder)
    if feeder:
        session.connection.publisher(key.signer).put(feeder.document)
    if published.to_bytes() == before.to_bytes():
        return None
    _republish(session, key.signer, published)
    old, new = before.settings.to_dict(), settings.to_dict()
    changed = sorted(name for name in old | new if old.get(name) != new.get(name))
    return changed + ["the feeder"] * (published.feeder != before.feeder)


def require_publishable(
    session: Session, settings: Settings, feeder: "Feeder | None" = None
) -> Published:
    market, before = session.market, session.published
    published = _published(settings, digest_of(feeder.document) if feeder else before.feeder)
    published = replace(published, host=before.host, auditors=before.auditors)
    published.require_fits(market)
    if feeder:
        now = market.chain.now()
        buses = {
            account.name: account.bus
            for account in market.participants()
            if not account.has_left(now)
        }
        if placeless := [name for name, bus in buses.items() if bus == NO_BUS]:
            raise InputError(
                f"{quoted(placeless[0])} registered with no bus, so this market cannot "
                "take a feeder"
            )
        feeder.require_buses(buses)
    return published


def _published(settings: Settings, feeder: bytes | None) -> Published:
    if feeder is None and settings.feeder_method:
        raise InputError(f"the wheeling method {settings.feeder_method} needs {Choice('feeder')}")
    return Published(settings, feeder)


def warn_of_late_readings(session: Session) -> None:
    if (rules := session.market.rules).shares and not rules.restates:
        note(
            f"Warning: this market follows the earlier community rules. {LATE_READINGS} Post "
            "readings on time, or move to a new market as docs/running.md describes."
        )


def name_host_key(session: Session, key: Key) -> str:
    """Make a key in the ledger's folder, in the place of any other. Returns its address."""
    ledger = session.connection.ledger
    if session.connection.door:
        raise InputError("the key is made in the ledger's folder: stop the server, and give that")
    if ledger is None or not ledger.manifest.embedded:
        raise InputError(_NO_HOST)
    session.account(key, OPERATOR)
    # A wrong password or unreadable settings must stop it before a key is made.
    operator, before = key.signer, session.published
    host = create_host_key(ledger.path)
    _republish(session, operator, replace(before, host=host))
    delete_host_keys(ledger.path, but=host)
    return host


def mend_host_key(folder: Path, operator: Key | None) -> None:
    """No backup holds it, so a restored ledger needs a new one."""
    try:
        with open_ledger(folder) as ledger:
            Host.of(ledger)
    except HostKeyLost:
        if operator is None:
            raise
        with connect(MarketLocation(folder), write=True) as connection:
            host = name_host_key(Session(connection), operator)
        note(f"The key that signs history was missing, as after a restore. It is now {host}.")


def fetch_head(session: Session, block: int | None = None) -> SignedHead:
    connection = session.connection
    if connection.door is None:
        if connection.ledger is None or not connection.ledger.manifest.embedded:
            raise InputError(_NO_HOST)
        return signed_head(connection.ledger, block)
    if session.published.host is None:
        raise LedgerError("this market's history is not signed")
    answer = connection.door.request("GET", "head" if block is None else f"head?block={block}")
    if answer is None:
        raise LedgerError(f"the server has no signed head of block {block}")
    head = SignedHead.from_bytes(answer, "the answer")
    genuine = head.is_authentic() and head.host == session.published.host
    asked = head.domain.value == session.market.domain and block in (None, head.message.block)
    if not (genuine and asked):
        raise LedgerError("the server's answer is not that head, signed by the market's host key")
    return head


def name_auditor(session: Session, key: Key, address: str) -> bool:
    """Let a key read a private market, as its members can see. False where it may already."""
    named = _auditors(session, key)
    if address in named:
        return False
    if session.market.has_known(address):
        raise InputError(f"the key {address} holds, or once held, an account; use a new one")
    _republish(session, key.signer, replace(session.published, auditors=(*named, address)))
    return True


def remove_auditor(session: Session, key: Key, address: str) -> None:
    named = _auditors(session, key)
    if address not in named:
        raise InputError(
            f"{address} is not an auditor; the market has {', '.join(named) or 'none'}"
        )
    rest = tuple(other for other in named if other != address)
    _republish(session, key.signer, replace(session.published, auditors=rest))


def _auditors(session: Session, key: Key) -> tuple[str, ...]:
    session.market.rules.require("signed_actions", "name an auditor, as its ledger is open to all")
    session.account(key, OPERATOR)
    return session.published.auditors


def _republish(session: Session, operator: Signer, published: Published) -> None:
    published.publish(session.market, operator)
    session.published = published
