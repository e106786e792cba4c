"""Each reason of the one check, as the phone and the explorer word it."""

import base64

import pytest

from clearing.choices import as_flag, choices_worded
from tests.peerwatt.audit.ledgers import NOON
from tests.peerwatt.server.markets import client_of, copy_of
from tests.peerwatt.server.planted import KEYS, OPEN, QUOKKA
from tests.signing_in import sign_in

FORM = {"day": str(OPEN), "do": "review", "side": "buy", "kwh": "1", "price": "4"}
FORM |= {"start": NOON, "end": NOON + 1}


@pytest.fixture(scope="module")
def buyer(planted_ledger, tmp_path_factory):
    with client_of(copy_of(planted_ledger, tmp_path_factory.mktemp("offers"))) as client:
        sign_in(client, KEYS[QUOKKA])
        yield client


def drafted(client, **given):
    asked = {"date": str(OPEN), "address": KEYS[QUOKKA].address} | given
    return client.post("/api/v1/drafts", json=asked).json()


@pytest.mark.parametrize(
    ("typed", "on_the_phone", "in_the_explorer"),
    [
        ({"side": "sell"}, "Your account cannot sell on this day", "registered only to buy"),
        ({"price": "99"}, "At 12:00 the price must be from", "at 12:00: price: 99 is outside"),
        ({"kwh": "50"}, "above your connection limit", "12:00 is above your connection limit"),
    ],
)
def test_both_pages_refuse_the_same_offer(buyer, typed, on_the_phone, in_the_explorer):
    form = FORM | typed
    answer = buyer.get("/me/offer", params=form)
    assert answer.status_code == 422 and on_the_phone in answer.text
    order = {"slot": "12:00"} | {name: form[name] for name in ("side", "kwh", "price")}
    draft = drafted(buyer, orders=[order])
    assert in_the_explorer in (draft.get("detail") or draft["obstacles"][0])


def test_an_offer_with_no_fault_is_ready_to_sign(buyer):
    assert buyer.get("/me/offer", params=FORM).status_code == 200
    draft = drafted(buyer, orders=[{"slot": "12:00", "side": "buy", "kwh": "1", "price": "4"}])
    assert draft["obstacles"] == [] and draft["typed_data"]


def test_a_page_names_no_flag_though_the_command_line_started_the_server(buyer):
    content = base64.b64encode(b"slot\tside\tkwh\tprice\n12:00\tbuy\t1,234\t4\n").decode()
    with choices_worded(as_flag):
        detail = drafted(buyer, file={"name": "mine.csv", "base64": content})["detail"]
    assert "1,234" in detail and "no such setting" in detail and "--" not in detail


def test_only_the_command_line_is_told_the_flag_for_the_public_url(buyer):
    def refusal(**headers):
        asked = {"site": "https://market.example"}
        return buyer.post("/api/v1/sign-in/challenge", json=asked, headers=headers).json()["detail"]

    assert refusal().endswith("must give it in --public-url")
    assert refusal(Origin="https://market.example").endswith("must give it in the public url")
