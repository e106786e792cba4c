"""Which implementation of `Market` serves a contract, a signature or an event."""

from ledger.chains.chain import Chain, Log, Signer
from ledger.market.events import Event
from ledger.market.market import Charter, Market
from ledger.market.signing import Domain
from ledger.market.v1.market import MarketV1

VERSIONS: tuple[type[Market], ...] = (MarketV1,)


def version_with(code: bytes) -> type[Market]:
    """Code of no release is read as the first, so that an audit can say what it does."""
    return next((each for each in VERSIONS if each.compiled().is_code_of(code)), VERSIONS[0])


def version_of(domain: Domain) -> type[Market]:
    return next(each for each in VERSIONS if domain.version == each.DOMAIN_VERSION)


def deploy_market(chain: Chain, operator: Signer, charter: Charter) -> Market:
    return MarketV1.deploy(chain, operator, charter)


def open_market(chain: Chain, address: str, block: int | None = None) -> Market:
    return version_with(chain.code(address))(chain, address, block)


def decode_event(log: Log) -> Event:
    """An event whose signature two versions share means the same in both."""
    topic = log.topics[0] if log.topics else b""
    emitters = (each for each in VERSIONS if each.compiled().by_hash("event", topic))
    return next(emitters, VERSIONS[0]).decode_event(log)
