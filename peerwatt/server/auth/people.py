"""What the ledger says of a key. It is asked at every request, so a right ends with its cause."""

from collections.abc import Sequence

from ledger.market import passkeys
from ledger.market.events import KeyAccepted, Registered
from ledger.market.market import ROLES
from ledger.market.packing import day_number
from peerwatt.books.snapshot import Snapshot
from peerwatt.server.auth.audience import Viewer

AFTER_LEAVING_SECONDS = 70 * 86_400
"""A former member may check its last day's readings, and 62 days of corrections to them."""


def viewer_of(snapshot: Snapshot, key: str, now: int) -> Viewer:
    is_auditor = key in snapshot.publication.published.auditors
    account = snapshot.holder_of(key)
    if account is None:
        reads = is_auditor or _is_delegate(snapshot, key, now) or _is_heir(snapshot, key)
        return Viewer(key, sees_all=is_auditor, reads_ledger=reads)
    standing = snapshot.standing(account)
    if standing.key != key:
        return Viewer()
    sees_all = is_auditor or account in ROLES
    is_recent = standing.ends_at is None or now < standing.ends_at + AFTER_LEAVING_SECONDS
    return Viewer(key, account, sees_all, sees_all or is_recent)


def _is_delegate(snapshot: Snapshot, key: str, now: int) -> bool:
    query = (
        "SELECT 1 FROM accounts WHERE json_extract(standing, '$.delegate.key') = ? "
        "AND json_extract(standing, '$.delegate.last_day') >= ? "
        "AND coalesce(json_extract(standing, '$.ends_at') > ?, 1)"
    )
    return bool(
        snapshot.value(query, key, day_number(snapshot.publication.moment(now).date()), now)
    )


def _is_heir(snapshot: Snapshot, key: str) -> bool:
    """The operator and the utility are moving an account to it."""
    query = "SELECT 1 FROM accounts WHERE json_extract(standing, '$.recovery.key') = ?"
    return bool(snapshot.value(query, key))


class PublicKeys:
    """A browser gives a passkey's public key only once. The ledger has it in a signature."""

    def __init__(self) -> None:
        self._in_event: dict[bytes, bytes | None] = {}

    def all(self, snapshot: Snapshot) -> Sequence[bytes]:
        query = "SELECT id, data FROM events WHERE kind IN ('Registered', 'KeyAccepted')"
        for event_id, data in snapshot.rows(query):
            if data not in self._in_event:
                self._in_event[data] = _public_key_in(snapshot.event(event_id))
        return list({found for found in list(self._in_event.values()) if found})


def _public_key_in(event: object) -> bytes | None:
    if isinstance(event, Registered):
        key, signature = event.registration.address, event.registration.signature
    else:
        assert isinstance(event, KeyAccepted)
        key, signature = event.acceptance.key, event.acceptance.signature
    return signature[: passkeys.PUBLIC_KEY_BYTES] if passkeys.is_from(key, signature) else None
