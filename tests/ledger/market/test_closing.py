"""Anyone may void or close a day, so two commands can set about it at once."""

import pytest

from ledger.errors import Reverted
from ledger.market.days import void_day
from ledger.market.market import OPERATOR, ORACLE, Market
from ledger.market.refusals import Stage
from tests.peerwatt.audit.ledgers import ANN, BAHT, MONDAY, OFFERS, neighbours


@pytest.fixture
def hands(tmp_path):
    with neighbours(tmp_path) as hands:
        hands.offer(MONDAY, OFFERS)
        yield hands


def test_a_step_that_another_took_first_is_no_failure(hands, monkeypatch):
    hands.chain.set_time(hands.settings.terms(MONDAY).settle_by + 1)
    send = Market.send

    def send_second(market, signer, *call):
        send(market, hands.keys[ORACLE], *call)
        return send(market, signer, *call)

    monkeypatch.setattr(Market, "send", send_second)
    state = void_day(hands.market, hands.keys[OPERATOR], MONDAY)
    assert (state.voided, state.stage) == (True, Stage.CLOSED)
    assert hands.market.account(ANN).free == 100 * BAHT


def test_a_refusal_that_nobody_brought_about_is_reported(hands):
    with pytest.raises(Reverted, match="deadline has not passed"):
        void_day(hands.market, hands.keys[OPERATOR], MONDAY)
