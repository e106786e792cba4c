from types import SimpleNamespace

from ledger.market.actions import Adjustment, ReachBack
from ledger.market.refusals import AdjustmentKind
from ledger.market.signatures import FeeTerms
from peerwatt.reports.live.actions import action_done

SESSION = SimpleNamespace(money=lambda amount: f"{amount // 10**9} CHF")


def test_an_action_that_only_the_operator_sends_is_not_called_a_recovery():
    def adjusted(kind):
        return action_done(SESSION, Adjustment(1, kind, 5 * 10**9, bytes(32), "why"))

    assert adjusted(AdjustmentKind.GOODWILL) == "Credited 5 CHF (goodwill)."
    assert adjusted(AdjustmentKind.CREDIT_TAKEN_BACK) == "Charged 5 CHF (credit taken back)."
    reach = ReachBack("0x" + "11" * 20, 20270301, 20270331, 5_000, False, FeeTerms())
    assert action_done(SESSION, reach) == "The membership is changed as the member agreed."
