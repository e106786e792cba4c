"""Passkeys as the community contracts take them: the public key, then a WebAuthn assertion."""

import json
from base64 import urlsafe_b64encode
from hashlib import sha256

import eth_abi
from eth_abi.exceptions import DecodingError
from eth_utils import keccak

from clearing.errors import InputError
from ledger.chains.chain import checksummed

PUBLIC_KEY_BYTES = 64
ECDSA_BYTES = 65
_ASSERTION = ["uint256", "uint256", "uint256", "uint256", "bytes", "bytes"]
_P256_ORDER = 0xFFFFFFFF00000000FFFFFFFFFFFFFFFFBCE6FAADA7179E84F3B9CAC2FC632551
_TYPE, _CHALLENGE = b'"type":"webauthn.get"', b'"challenge":"'
_FLAGS_AT, _SHORTEST_AUTHENTICATOR_DATA = 32, 37
_PRESENT_AND_VERIFIED, _MAY_BE_BACKED_UP, _BACKED_UP = 0x05, 0x08, 0x10


def address_of(public_key: bytes) -> str:
    """What a passkey goes by in the market. Tokens sent there would be lost."""
    return checksummed(keccak(b"passkey" + public_key)[12:])


def is_from(key: str, signature: bytes) -> bool:
    """Whether the signature claims to be this passkey's."""
    return len(signature) > ECDSA_BYTES and address_of(signature[:PUBLIC_KEY_BYTES]) == key


def encode(public_key: bytes, authenticator_data: bytes, client_data: bytes, der: bytes) -> bytes:
    """A signature from what the browser gives, with `client_data` exactly as it came."""
    from cryptography.hazmat.primitives.asymmetric.utils import decode_dss_signature

    try:
        r, s = decode_dss_signature(der)
        places = client_data.index(_CHALLENGE), client_data.index(_TYPE)
        if not (r < _P256_ORDER and s < _P256_ORDER):
            raise ValueError(der)
    except ValueError:
        raise InputError("that is not a passkey's answer to a challenge") from None
    # Half of all signatures have the high s, which the verifier refuses.
    fields = [r, min(s, _P256_ORDER - s), *places, authenticator_data, client_data]
    return public_key + eth_abi.encode(_ASSERTION, fields)


def verify(challenge: bytes, signature: bytes) -> bool:
    """Makes the contract's checks, which cover neither the origin nor the counter."""
    from cryptography.exceptions import InvalidSignature
    from cryptography.hazmat.primitives.asymmetric import ec, utils
    from cryptography.hazmat.primitives.hashes import SHA256

    point, assertion = signature[:PUBLIC_KEY_BYTES], signature[PUBLIC_KEY_BYTES:]
    try:
        r, s, challenge_at, type_at, authenticator, client = eth_abi.decode(
            _ASSERTION, assertion, strict=False
        )
        key = ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), b"\x04" + point)
        signed = authenticator + sha256(client).digest()
        key.verify(utils.encode_dss_signature(r, s), signed, ec.ECDSA(SHA256()))
    except (DecodingError, InvalidSignature, OverflowError, ValueError):
        return False
    asked = _CHALLENGE + urlsafe_b64encode(challenge).rstrip(b"=") + b'"'
    return (
        s <= _P256_ORDER // 2
        and client[type_at:].startswith(_TYPE)
        and client[challenge_at:].startswith(asked)
        and len(authenticator) >= _SHORTEST_AUTHENTICATOR_DATA
        and _are_good_flags(authenticator[_FLAGS_AT])
    )


def origin_of(signature: bytes) -> object:
    """The site that asked for the signature, as the browser states it. None inside a frame."""
    try:
        *_, client = eth_abi.decode(_ASSERTION, signature[PUBLIC_KEY_BYTES:], strict=False)
        stated = json.loads(client)
        return None if stated.get("crossOrigin") else stated["origin"]
    except (DecodingError, OverflowError, ValueError, KeyError, AttributeError, RecursionError):
        return None


def _are_good_flags(flags: int) -> bool:
    impossible = flags & _BACKED_UP and not flags & _MAY_BE_BACKED_UP
    return flags & _PRESENT_AND_VERIFIED == _PRESENT_AND_VERIFIED and not impossible
