"""Whether code on a chain is a released Peerwatt contract."""

from eth_utils import keccak

from ledger.chains.chain import Chain, Transaction
from ledger.hex import to_hex
from ledger.market.funds import is_test_token
from ledger.market.market import Market
from ledger.market.versions import open_market
from peerwatt.audit.report import AuditReport, Finding


def check_code(
    report: AuditReport, chain: Chain, address: str, deployment: Transaction | None
) -> None:
    """The init code matters too: another could leave the right code with the wrong storage."""
    report.completed.add("code")
    market, block = open_market(chain, address), deployment.block if deployment else None
    compiled, release = market.artifact, market.VERSION
    if not compiled.is_code_of(code := chain.code(address)):
        expected = _digest(compiled.deployed_bytecode)
        found = _digest(compiled.without_immutables(code)) if code else "no code"
        message = "the market's code is not that of a released Peerwatt contract"
        report.add(Finding("code", message, block, expected=f"{expected} ({release})", found=found))
    elif not market.is_released():
        message = f"the market runs a part whose code is not that of release {release}"
        report.add(Finding("code", message, block))
    elif deployment is None:
        report.add(Finding("code", "no transaction deploys the market directly"))
    elif not compiled.is_deployed_by(deployment.data):
        message = f"the market was not deployed by the init code of release {release}"
        report.add(Finding("code", message, block))
    else:
        report.contract = release


def token_note(market: Market) -> str:
    address = market.token.address
    if is_test_token(market):
        return f"The token at {address} is Peerwatt's test money, which its owner mints at will."
    return f"The token at {address} is not Peerwatt's. Its balances are its own word."


def _digest(code: bytes) -> str:
    return f"code with Keccak-256 {to_hex(keccak(code))}"
