"""An authenticator in software, which answers as a browser's would."""

import json
from base64 import urlsafe_b64encode
from hashlib import sha256

from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from ledger.market import passkeys


class Passkey:
    def __init__(self, secret=7):
        self._key = ec.derive_private_key(secret, ec.SECP256R1())
        point = self._key.public_key().public_bytes(Encoding.X962, PublicFormat.UncompressedPoint)
        self.public_key = point[1:]
        self.address = passkeys.address_of(self.public_key)

    def answer(self, challenge, origin="http://localhost", site="localhost"):
        """The authenticator's data, the client's, and the signature in DER."""
        asked = urlsafe_b64encode(challenge).rstrip(b"=").decode()
        fields = {"type": "webauthn.get", "challenge": asked, "origin": origin}
        client = json.dumps(fields, separators=(",", ":")).encode()
        authenticator = sha256(site.encode()).digest() + b"\5" + bytes(4)
        signed = authenticator + sha256(client).digest()
        return authenticator, client, self._key.sign(signed, ec.ECDSA(SHA256()))

    def sign(self, challenge):
        return passkeys.encode(self.public_key, *self.answer(challenge))
