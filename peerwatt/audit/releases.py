"""Whether code on a chain is a released Peerwatt contract."""

from eth_utils import keccak

from ledger.chains.chain import Chain, Transaction
from ledger.market.contract import VERSION, Artifact, artifact, release_of
from ledger.market.funds import is_test_token
from ledger.market.market import Market
from peerwatt.audit.report import AuditReport, Finding


def check_code(
    report: AuditReport, chain: Chain, address: str, deployment: Transaction | None
) -> None:
    """The init code matters too: another could leave the right code with the wrong storage."""
    report.completed.add("code")
    code, block = chain.code(address), deployment.block if deployment else None
    release = release_of("Market", code)
    if release is None:
        expected = _digest(artifact("Market").deployed_bytecode)
        found = _digest(artifact("Market").without_immutables(code)) if code else "no code"
        message = "the market's code is not that of a released Peerwatt contract"
        report.add(Finding("code", message, block, expected=f"{expected} ({VERSION})", found=found))
    elif deployment is None:
        report.add(Finding("code", "no transaction deploys the market directly"))
    elif not _is_init_code(artifact("Market", release), deployment.data):
        message = f"the market was not deployed by the init code of release {release}"
        report.add(Finding("code", message, block))
    else:
        report.contract = release


def token_note(market: Market) -> str:
    address = market.token.address
    if is_test_token(market):
        return f"The token at {address} is Peerwatt's test money, which its owner mints at will."
    return f"The token at {address} is not Peerwatt's. Its balances are its own word."


def _is_init_code(released: Artifact, data: bytes) -> bool:
    arguments = 32 * len(released.entry("constructor")["inputs"])
    return data[:-arguments] == released.bytecode


def _digest(code: bytes) -> str:
    return f"code with Keccak-256 0x{keccak(code).hex()}"
