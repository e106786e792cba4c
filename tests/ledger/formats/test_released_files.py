"""Files written by a release, which every later one must open."""

import json
from datetime import date

import pytest

from clearing.errors import InputError
from clearing.tables import ATO, BUY, SELL
from ledger.formats.action import SignedAcceptance, SignedAction
from ledger.formats.keys import Keystore
from ledger.formats.members import SignedRegistration
from ledger.formats.offers import OfferReceipt, SignedOffer, TermsFile
from ledger.market.actions import BeginRecovery
from ledger.market.signatures import FeeTerms, is_signed_by, signer_of
from tests.passkey import Passkey
from tests.paths import DATA
from tests.pilot import PASSWORD, signer

FORMATS = DATA / "formats"
KINDS = {
    "offer-1.json": SignedOffer,
    "receipt-1.json": OfferReceipt,
    "registration-1.json": SignedRegistration,
    "terms-1.json": TermsFile,
    "offer-2.json": SignedOffer,
    "registration-2.json": SignedRegistration,
    "terms-2.json": TermsFile,
    "acceptance-1.json": SignedAcceptance,
    "action-1.json": SignedAction,
}


def opened(name):
    return KINDS[name].from_bytes((FORMATS / name).read_bytes(), name)


def test_an_offer_and_its_receipt():
    offer, receipt = opened("offer-1.json"), opened("receipt-1.json")
    assert offer.is_authentic() and offer.day == date(2027, 3, 2)
    assert list(offer.offer.orders.rows()) == [
        (0, 51, SELL, 2000, 3_950_000),
        (0, 72, BUY, 500, ATO),
    ]
    assert (receipt.offer, receipt.arrival, receipt.locked) == (offer, 1, "3.05")


def test_a_registration():
    signed = opened("registration-1.json")
    assert signer_of(signed.typed_data, signed.registration.signature) == signer("Sun").address
    assert signed.registration.fee == FeeTerms(10 * 10**9, False, 1000)
    assert (signed.registration.name, signed.registration.limit_watts) == ("Sun", 20_000)


def test_the_old_terms_and_keystore_still_sign_the_same_offer(blank):
    keystore, out = FORMATS / "keystore-3.json", blank.folder / "offer.json"
    assert Keystore.from_bytes(keystore.read_bytes(), "").address == signer("Sun").address
    orders = blank.orders("18:00,buy,0.5,ATO", "12:45,sell,2,3.95")
    sign = ["wallet", "sign", orders, "--terms", FORMATS / "terms-1.json", "--nonce", 7]
    key = ["--key", keystore, "--password-file", blank.file("password", PASSWORD)]
    assert blank.peerwatt(*sign, *key, "--out", out).status == 0
    assert out.read_bytes() == (FORMATS / "offer-1.json").read_bytes()


@pytest.mark.parametrize("name", KINDS)
def test_a_newer_or_broken_file_is_refused_in_words(name):
    kind, fields = KINDS[name], json.loads((FORMATS / name).read_text())
    assert opened(name).to_dict() == fields
    with pytest.raises(InputError, match="format 99; upgrade Peerwatt"):
        kind.from_dict(fields | {"format": 99, "novel": 1}, name)
    for content in (b"", b"[]", b"\xff", b"[" * 200_000, b'{"format": 1}', b'{"format": "1"}'):
        with pytest.raises(InputError, match=f"{name} is not {kind.WHAT}"):
            kind.from_bytes(content, name)


def test_the_community_rules_files():
    form = opened("registration-2.json")
    assert is_signed_by(form.message.participant, form.typed_data, form.registration.signature)
    assert form.registration.fee == FeeTerms(4 * 10**9, False, 1000)
    assert (form.registration.name, form.registration.phase) == ("บ้านสวน" * 4, 3)
    action = opened("action-1.json")
    assert action.acceptance == opened("acceptance-1.json")
    assert action.action == BeginRecovery(1, action.acceptance.value)
    assert signer_of(action.typed_data, action.consent.signature) == signer("utility").address
    accepted = action.acceptance
    assert signer_of(accepted.typed_data, accepted.value.signature) == signer("new").address
    passkeys = opened("offer-2.json")
    assert passkeys.is_authentic() and passkeys.message.participant == Passkey().address
    assert list(passkeys.offer.orders.rows()) == [(0, 48, BUY, 1000, 5_000_000)]
    terms = opened("terms-2.json")
    assert (terms.terms_hash, terms.value.periods[0].feed_in) == (passkeys.message.terms, -500_000)

    doctored = terms.to_dict()
    doctored["terms"]["periods"][0]["retail"] = 1
    with pytest.raises(InputError, match="was altered"):
        TermsFile.from_dict(doctored, "terms")
    with pytest.raises(InputError, match="format 1 a signature has 65 bytes"):
        SignedOffer.from_dict(passkeys.to_dict() | {"format": 1}, "offer")
