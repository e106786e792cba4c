"""Which implementation of `Market` serves a contract, a set of rules or an event."""

from clearing.rules import Rules
from clearing.terms import Terms
from ledger.chains.chain import Chain, Log, Signer
from ledger.market.events import Event
from ledger.market.market import Market
from ledger.market.signatures import Domain
from ledger.market.v1 import MarketV1
from ledger.market.v2 import MarketV2
from ledger.market.v3 import MarketV3
from ledger.market.values import Charter

VERSIONS: tuple[type[Market], ...] = (MarketV1, MarketV2, MarketV3)


def hash_terms(domain: Domain, terms: Terms, settings_hash: bytes) -> bytes:
    """Contracts that share a domain lay out their terms alike, so any of them can answer."""
    sharing = (each for each in VERSIONS if domain.version == each.DOMAIN_VERSION)
    return next(sharing).hash_terms(terms, settings_hash)


def deploy_market(chain: Chain, operator: Signer, charter: Charter, rules: Rules) -> Market:
    """The newest contract that holds these rules."""
    version = next(each for each in reversed(VERSIONS) if rules == each.rules)
    return version.deploy(chain, operator, charter)


def open_market(chain: Chain, address: str, block: int | None = None) -> Market:
    """Code of no release is read as the first, so that an audit can say what it does."""
    code = chain.code(address)
    version = next((each for each in VERSIONS if each.compiled().is_code_of(code)), VERSIONS[0])
    return version(chain, address, block)


def decode_event(log: Log) -> Event:
    """An event whose signature two versions share means the same in both."""
    topic = log.topics[0] if log.topics else b""
    emitters = (each for each in VERSIONS if each.compiled().by_hash("event", topic))
    return next(emitters, VERSIONS[0]).decode_event(log)
