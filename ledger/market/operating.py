"""What the operator sends: the market itself, its settings, participants, keys and days."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

from clearing.progress import Report, silent
from clearing.terms import Terms
from ledger.chains.chain import Chain, Receipt, Signer
from ledger.errors import LedgerError
from ledger.market.batches import Cost, batches
from ledger.market.contract import deploy
from ledger.market.market import Market
from ledger.market.packing import pack_terms
from ledger.market.signing import FeeTerms, Registration, key_change_data, sign

_REGISTRATION = Cost(gas=220_000, size=500)
_LONGEST_CLOCK_STEP = 366 * 86_400


@dataclass(frozen=True)
class Charter:
    """What is fixed when a market is created."""

    token: str
    utility: str
    oracle: str
    metered: bool
    retail_ceiling: int


def deploy_test_token(chain: Chain, owner: Signer, currency: str) -> str:
    return deploy(chain, owner, "TestToken", currency)


def deploy_market(chain: Chain, operator: Signer, charter: Charter) -> Market:
    token, *rest = astuple(charter)
    return Market(chain, deploy(chain, operator, "Market", token, operator.address, *rest))


def publish_settings(market: Market, operator: Signer, settings: bytes, fee: FeeTerms) -> Receipt:
    return market.send(operator, "publishSettings", settings.decode(), astuple(fee))


def register(
    market: Market, operator: Signer, signed: Sequence[Registration], report: Report = silent
) -> None:
    done = 0
    for batch in batches(market.chain, signed, lambda _: _REGISTRATION, fixed_gas=100_000):
        report("Registering participants", done, len(signed))
        market.send(operator, "register", [astuple(registration) for registration in batch])
        done += len(batch)


def open_day(market: Market, operator: Signer, terms: Terms) -> Receipt:
    return market.send(operator, "openDay", pack_terms(terms))


def change_key(market: Market, current: Signer, new: Signer) -> Receipt:
    """Any account's holder may do this. The old key never speaks for an account again."""
    signature = sign(new, key_change_data(market.domain, current.address, new.address))
    return market.send(current, "changeKey", new.address, signature)


def step_clock(chain: Chain, time: int) -> None:
    """Move a rehearsal's clock, but not so far that a slip of the finger ends the rehearsal."""
    if time > chain.now() + _LONGEST_CLOCK_STEP:
        raise LedgerError("the clock cannot come back, so it moves at most a year at once")
    chain.set_time(time)
