"""Signed history: the operator names the host's key, and anyone checks what it signs."""

from dataclasses import replace

from clearing.errors import InputError
from ledger.errors import LedgerError
from ledger.formats.head import SignedHead
from ledger.formats.host_key import create_host_key, delete_host_keys
from ledger.market.market import OPERATOR
from peerwatt.audit.host import signed_head
from peerwatt.roles.keys import Key
from peerwatt.roles.session import Session

ON_A_NODE = "a market on a node has no host to sign its history: the node's validators keep it"


def name_host_key(session: Session, key: Key) -> str:
    """Make a key in the ledger's folder, in the place of any other. Returns its address."""
    ledger = session.connection.ledger
    if session.connection.door:
        raise InputError("the key is made in the ledger's folder: stop the server, and give that")
    if ledger is None or not ledger.manifest.embedded:
        raise InputError(ON_A_NODE)
    session.account(key, OPERATOR)
    operator, before = key.signer, session.published
    host = create_host_key(ledger.path)
    session.published = replace(before, host=host)
    session.published.publish(session.market, operator)
    delete_host_keys(ledger.path, but=host)
    return host


def fetch_head(session: Session, block: int | None = None) -> SignedHead:
    connection = session.connection
    if connection.door is None:
        if connection.ledger is None or not connection.ledger.manifest.embedded:
            raise InputError(ON_A_NODE)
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
