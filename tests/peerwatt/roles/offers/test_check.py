from clearing.tables import Orders
from peerwatt.roles.offers.check import Reason, check_offer
from tests.peerwatt.audit.community import SETTINGS, enrol
from tests.peerwatt.audit.ledgers import DAYS, NOON, buy, key, new_market, sell


def test_each_reason_names_its_own_orders(tmp_path):
    with new_market(tmp_path / "ledger", **SETTINGS) as hands:
        enrol(hands, key("Ann"), "Ann", sells=False)
        hands.deposit({1: 20 * 10**9})
        hands.open(DAYS[0])
        market = hands.market

        def reasons(*rows):
            terms, orders = market.day(DAYS[0]).terms, Orders.from_rows(rows)
            found = check_offer(market, market.account(1), terms, orders).reasons
            return {why: bad if bad is None else bad.tolist() for why, bad in found.items()}

        assert reasons(buy(NOON, 500)) == {}
        assert reasons(buy(NOON, 500, 99_000_000), sell(NOON + 1, 500), buy(NOON + 2, 50_000)) == {
            Reason.OUTSIDE_BAND: [True, False, False],
            Reason.NO_RIGHT_TO_SELL: [False, True, False],
            Reason.ABOVE_LIMIT: [False, False, True],
            Reason.UNDERFUNDED: None,
        }
