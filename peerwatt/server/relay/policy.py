"""Every change to a served ledger: who signed it, whether they may, and then the write."""

import threading

from eth_account import Account as Keys

from clearing.choices import Choice, as_flag
from ledger.chains.chain import Receipt, Signer, Transaction
from ledger.chains.embedded import EmbeddedChain
from ledger.errors import BadTransaction, LedgerError
from ledger.folder import Ledger
from ledger.formats.action import ActionReceipt, SignedAction
from ledger.formats.documents import Undamaged, digest_of
from ledger.formats.messages import clock_data, document_data
from ledger.formats.offers import OfferReceipt, SignedOffer
from ledger.market.actions import BeginRecovery, finish_recovery
from ledger.market.contract import Contract
from ledger.market.days import step_clock
from ledger.market.market import OPERATOR, ORACLE, ROLES
from ledger.market.offers import submit_offer
from ledger.market.refusals import explain
from ledger.market.signatures import TypedData, digest_of_data, signer_of
from peerwatt.roles.host import countersigned
from peerwatt.roles.offers.delivery import verify_offer
from peerwatt.roles.session.signed_actions import check_action, send_action
from peerwatt.server.relay.limits import Allowance, Attempts

PARTICIPANT_DAILY_WRITES = 200
ROLE_DAILY_WRITES = 5_000
DAILY_DOCUMENT_BYTES = 256 * 2**20
# An offer of 100 orders takes half of this.
PARTICIPANT_DATA_BYTES = 2_560
ROLE_DATA_BYTES = 128 * 2**10
_OPEN_TO_PARTICIPANTS = {
    *("approve", "transfer", "deposit", "withdraw", "submitOffer"),
    *("changeKey", "collect", "voidDay", "close", "release"),
    *("leaveMarket", "delegate", "stopRecovery", "finishRecovery"),
}


class NotAllowed(LedgerError):
    """The signer may not do this."""


class Relay:
    """An allowance is charged only for what is signed and new, so a replay drains nobody's."""

    def __init__(self, ledger: Ledger, relayer: Signer | None = None) -> None:
        """`relayer` pays the gas on a node. No other process may send with that key."""
        self._ledger = ledger
        self._market = ledger.market
        self._lock = threading.Lock()
        # On the embedded chain it holds no account and pays no gas, so it need never be stored.
        self._relayer = Keys.create() if ledger.manifest.embedded else relayer
        self._attempts = Attempts(self._market.chain)
        self._participants = Allowance("transactions", PARTICIPANT_DAILY_WRITES)
        # Apart, so that a delegate cannot keep its member from revoking it.
        self._delegates = Allowance("offers by its delegate", PARTICIPANT_DAILY_WRITES)
        self._roles = Allowance("transactions", ROLE_DAILY_WRITES)
        self._documents = Allowance("documents", DAILY_DOCUMENT_BYTES)

    @property
    def pays_gas(self) -> bool:
        return self._relayer is not None and not self._ledger.manifest.embedded

    def take_offer(self, signed: SignedOffer) -> OfferReceipt:
        return countersigned(self._ledger, self._accept(signed))

    def take_action(self, signed: SignedAction) -> ActionReceipt:
        market, sender = self._market, self._sender()
        if isinstance(signed.action, BeginRecovery):
            raise NotAllowed("only the operator may begin a recovery, with `market recover`")
        if signed.action.NEEDS_OPERATOR:
            raise NotAllowed(f"only the operator may {signed.action.WISH}; hand it the signed file")
        # Outside the lock first, since anyone can send forgeries and replays without end.
        if receipt := check_action(market, signed)[1]:
            return receipt
        with self._lock:
            account, receipt = check_action(market, signed)
            allowance = self._roles if account in ROLES else self._participants
            return receipt or self._attempts.make(
                digest_of_data(signed.typed_data),
                lambda: allowance.spend(account),
                lambda: send_action(market, sender, signed, account),
            )

    def finish_recovery(self, participant: int) -> None:
        """Does nothing where none is under way. It needs no allowance, as it works but once."""
        market, sender = self._market, self._sender()
        market.rules.require("signed_actions", BeginRecovery.WISH)
        if self._is_recovery_due(participant):
            with self._lock:
                if self._is_recovery_due(participant):
                    finish_recovery(market, sender, participant)

    def _is_recovery_due(self, participant: int) -> bool:
        membership = self._market.account(participant).membership
        if membership is None or membership.recovery is None:
            return False
        if self._market.chain.now() < membership.recovery.effective_at:
            raise LedgerError(explain("RecoveryNotDue", ()))
        return True

    def _accept(self, signed: SignedOffer) -> OfferReceipt:
        market, sender = self._market, self._sender()
        if receipt := verify_offer(market, signed).receipt:
            return receipt
        with self._lock:
            checked = verify_offer(market, signed)
            allowance = self._delegates if checked.by_delegate else self._participants
            return checked.receipt or self._attempts.make(
                digest_of_data(signed.typed_data) + bytes([checked.by_delegate]),
                lambda: allowance.spend(checked.participant),
                lambda: OfferReceipt.of(
                    signed, submit_offer(market, sender, signed.day, signed.offer)
                ),
            )

    def take_transaction(self, raw: bytes) -> Receipt:
        chain = self._chain()
        transaction = chain.decode(raw)
        with self._lock:
            if (receipt := chain.receipt(transaction.hash)) is not None:
                return receipt
            account = self._market.account_of(transaction.sender)
            if account is None:
                raise NotAllowed(f"the key {transaction.sender} holds no account in this market")
            expected = chain.nonce(transaction.sender)
            if transaction.nonce != expected:
                side = "low" if transaction.nonce < expected else "high"
                raise BadTransaction(f"nonce too {side}: the next is {expected}")
            is_role = account.id in ROLES
            self._require_allowed(transaction, is_role, len(raw))
            (self._roles if is_role else self._participants).spend(account.id)
            return chain.send_raw(raw)

    def take_document(self, document: bytes, signature: bytes) -> None:
        digest = digest_of(document)
        data = document_data(self._market.domain, digest)
        with self._lock:
            role = self._role(data, signature, OPERATOR, ORACLE)
            if Undamaged(self._ledger.documents).get(digest) is None:
                self._documents.spend(role, len(document))
                self._ledger.documents.put(document)

    def set_time(self, time: int, signature: bytes) -> None:
        chain = self._chain()
        if not self._ledger.manifest.simulated:
            raise NotAllowed("this ledger follows the real clock, which cannot be set")
        with self._lock:
            self._role(clock_data(self._market.domain, time), signature, OPERATOR)
            step_clock(chain, time)

    def contract(self, address: str | None) -> Contract:
        for contract in (self._market, self._market.token):
            if address == contract.address:
                return contract
        raise NotAllowed("this chain runs only the market and its token")

    def _require_allowed(self, transaction: Transaction, is_role: bool, size: int) -> None:
        function = self.contract(transaction.to).artifact.by_hash("function", transaction.data)
        if function is None or function["stateMutability"] in ("view", "pure"):
            raise NotAllowed("that is not a function which changes the market or its token")
        if not is_role and function["name"] not in _OPEN_TO_PARTICIPANTS:
            raise NotAllowed(f"a participant's key may not send {function['name']}")
        if size > (most := ROLE_DATA_BYTES if is_role else PARTICIPANT_DATA_BYTES):
            raise NotAllowed(f"a transaction from this key may be at most {most:,} bytes")

    def _role(self, data: TypedData, signature: bytes, *roles: int) -> int:
        key = signer_of(data, signature)
        account = self._market.account_of(key) if key else None
        if account is None or account.id not in roles:
            names = " or the ".join(ROLES[role] for role in roles)
            raise NotAllowed(f"this needs the signature of the {names}")
        return account.id

    def _sender(self) -> Signer:
        if self._relayer is None:
            raise self._on_a_node()
        return self._relayer

    def _chain(self) -> EmbeddedChain:
        if not isinstance(self._market.chain, EmbeddedChain):
            raise self._on_a_node()
        return self._market.chain

    def _on_a_node(self) -> NotAllowed:
        flags = map(as_flag, (Choice("rpc", "URL"), Choice("address", self._market.address)))
        return NotAllowed(
            "this market is on a node, where gas costs money; send to it with "
            f"`peerwatt wallet submit {' '.join(flags)}`"
        )
