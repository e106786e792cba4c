"""What the operator sends: the market itself, its settings, participants, keys and days."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

from clearing.progress import Report, silent
from clearing.terms import Terms
from ledger.batches import Cost, batches
from ledger.chain import Chain, Receipt, Signer
from ledger.contract import deploy
from ledger.market import Market
from ledger.packing import pack_terms
from ledger.signing import FeeTerms, Registration

_REGISTRATION = Cost(gas=220_000, size=500)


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
