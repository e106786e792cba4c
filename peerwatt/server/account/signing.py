"""A message on its way to her key, and the signature on its way back."""

from typing import Any

from ledger.formats.stored import DomainFields, Fields
from ledger.hex import from_hex, to_hex
from ledger.market import passkeys
from ledger.market.signing import TypedData, digest_of_data
from peerwatt.server.account.pages import Call, Refused
from peerwatt.server.auth.routes import Assertion, Bytes


class Signed(Fields):
    """With a passkey's answer, or any other key's signature."""

    primaryType: str
    message: dict[str, Any]
    passkey: Assertion | None = None
    signature: Bytes = "0x"

    def fields(self, call: Call, public_key: bytes | None) -> dict[str, object]:
        """What the signed files have in common. The domain is always this market's."""
        signature = from_hex(self.signature)
        if self.passkey and public_key:
            parts = self.passkey.authenticator_data, self.passkey.client_data
            signature = passkeys.encode(
                public_key, *map(from_hex, (*parts, self.passkey.signature))
            )
        if public_key and signature.startswith(public_key):
            call.site.gate.require_own_passkey(call.request, signature)
        if not signature:
            raise not_hers(call)
        domain = DomainFields.of(call.site.ledger.market.domain)
        return {"domain": domain, "message": self.message, "signature": to_hex(signature)}


def to_sign(data: TypedData) -> dict[str, object]:
    """A wallet signs the data, and a passkey their digest."""
    return {"typed_data": data, "digest": to_hex(digest_of_data(data))}


def require_signed_by(call: Call, key: str, data: TypedData, signature: str) -> None:
    if not call.site.ledger.market.is_signed_by(key, data, from_hex(signature)):
        raise not_hers(call)


def not_hers(call: Call) -> Refused:
    return Refused(call.words.say("That is not this account's key. Try again with the right one."))
