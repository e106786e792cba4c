"""Creating a market, and publishing its settings again."""

import time
from dataclasses import dataclass, replace
from datetime import date
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

from clearing.errors import InputError
from clearing.rules import STUDY, Rules, RulesName
from ledger.chains.chain import ZERO_ADDRESS, Chain
from ledger.disk import write_file
from ledger.formats.documents import digest_of
from ledger.formats.folder import create_ledger, documents_in
from ledger.formats.host_key import create_host_key
from ledger.market.market import (
    OPERATOR,
    Market,
)
from ledger.market.signing import NO_BUS
from oracle.settings.publishing import Published, create_market
from oracle.settings.settings import Settings
from oracle.wheeling.choice import needs_feeder
from peerwatt.files.text import quoted
from peerwatt.notes import note
from peerwatt.roles.hosting import ON_A_NODE
from peerwatt.roles.keys import Key
from peerwatt.roles.session import Session

if TYPE_CHECKING:
    from oracle.grid.feeder import Feeder

_STARTERS: dict[RulesName, str] = {"study": "market.toml", "community": "community.toml"}


@dataclass(frozen=True)
class Publication:
    changed: list[str]
    """The settings that have new values."""
    new_feeder: bool
    last_day: date | None
    """It holds for the days after this one."""


def write_starter(path: Path, rules: Rules = STUDY) -> None:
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
        raise InputError(f"--token: chain {node.chain_id} has no contract at {token}")
    if node and sign_history:
        raise InputError(ON_A_NODE)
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
) -> Publication | None:
    """None where these settings are published already. Without `feeder` the last one stays."""
    market, before = session.market, session.published
    session.account(key, OPERATOR)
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
        session.connection.publisher(key.signer).put(feeder.document)
    if published.to_bytes() == before.to_bytes():
        return None
    published.publish(market, key.signer)
    old, new = before.settings.to_dict(), settings.to_dict()
    changed = sorted(name for name in old | new if old.get(name) != new.get(name))
    return Publication(changed, published.feeder != before.feeder, market.last_day())


def _published(settings: Settings, feeder: bytes | None) -> Published:
    if feeder is None and needs_feeder(settings.wheeling):
        raise InputError(f"the wheeling method {settings.wheeling} needs --feeder")
    return Published(settings, feeder)
