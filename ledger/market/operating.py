"""What the operator sends: the market itself, its settings, participants, keys and days."""

from collections.abc import Sequence
from functools import partial

from clearing.progress import Report, silent
from clearing.terms import Terms
from ledger.chains.chain import Chain, Receipt, Signer
from ledger.errors import LedgerError
from ledger.market.batches import Cost, batches, signature_cost
from ledger.market.contract import deploy, token_artifact
from ledger.market.market import Market
from ledger.market.signing import FeeTerms, Registration

_LONGEST_CLOCK_STEP = 366 * 86_400


def deploy_test_token(chain: Chain, owner: Signer, currency: str) -> str:
    return deploy(chain, owner, token_artifact(), currency)


def publish_settings(market: Market, operator: Signer, settings: bytes, fee: FeeTerms) -> Receipt:
    return market.send(operator, "publishSettings", settings.decode(), market.pack_fee(fee))


def register(
    market: Market, operator: Signer, signed: Sequence[Registration], report: Report = silent
) -> None:
    done = 0
    for batch in batches(
        market.chain, signed, partial(_registration_cost, market), fixed_gas=100_000
    ):
        report("Registering participants", done, len(signed))
        market.register(operator, batch)
        done += len(batch)


def _registration_cost(market: Market, form: Registration) -> Cost:
    checking = signature_cost(form.signature)
    return Cost(market.GAS.registering + checking.gas, 800 + checking.size)


def open_day(market: Market, operator: Signer, terms: Terms) -> Receipt:
    return market.send(operator, "openDay", market.pack_terms(terms))


def give_notice(market: Market, operator: Signer, participant: int) -> Receipt:
    market.rules.require("signed_actions", "end a membership")
    return market.send(operator, "giveNotice", participant)


def suspend(market: Market, operator: Signer, participant: int, suspended: bool) -> Receipt:
    return market.send(operator, "suspend", participant, suspended)


def step_clock(chain: Chain, time: int) -> None:
    """Move a rehearsal's clock, but not so far that a slip of the finger ends the rehearsal."""
    if time > chain.now() + _LONGEST_CLOCK_STEP:
        raise LedgerError("the clock cannot come back, so it moves at most a year at once")
    chain.set_time(time)
