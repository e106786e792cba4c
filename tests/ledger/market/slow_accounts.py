"""What each member should own, from the final facts alone. It shares no code with `clearing`.

It has no notion of time, so a ledger that agrees with it cannot depend on when anything came.
"""

from collections import Counter, namedtuple
from dataclasses import dataclass, field

from tests.clearing import slow_community as slow

Widening = namedtuple("Widening", "owner first last limit_wh sells")
"""A registration is one too, from the first day that it holds for."""


@dataclass
class Facts:
    fee: int
    share_bps: int
    terms: list = field(default_factory=list)
    connections: list = field(default_factory=list)
    suspended: set = field(default_factory=set)
    auctions: dict = field(default_factory=dict)
    """By day: its prices and trades."""
    readings: dict = field(default_factory=dict)
    payments: Counter = field(default_factory=Counter)
    credits: Counter = field(default_factory=Counter)
    """Adjustments, net of those that took something back."""
    reversed: int = 0
    """The part of that for payments, which the utility passes on to the operator."""

    def members(self, day):
        """Each has the highest limit of its connections, and sells if any of them does."""
        found = {}
        for one in self.connections:
            if one.first <= day <= one.last:
                limit_wh, sells = found.get(one.owner, (0, False))
                found[one.owner] = slow.Member(max(limit_wh, one.limit_wh), sells or one.sells)
        return found

    def settled(self, terms):
        prices, trades = self.auctions.get(terms.day, ({}, []))
        allowed = {
            owner: slow.Member(limit_wh, sells and owner not in self.suspended)
            for owner, (limit_wh, sells) in self.members(terms.day).items()
        }
        return slow.settle(self.readings[terms.day], prices, trades, terms, allowed)[1]

    def fees(self):
        gains = Counter()
        for terms in self.terms:
            settled, (_, trades) = self.settled(terms), self.auctions.get(terms.day, ({}, []))
            for one in settled:
                if self.members(terms.day)[one.owner].may_sell:
                    gains[one.owner] += slow.gain(one, settled, trades, terms)
        return Counter({o: min(self.fee, g * self.share_bps // 10_000) for o, g in gains.items()})

    def balances(self):
        """Free + locked + held − debt, by member."""
        balances = Counter()
        balances.update(self.payments)
        balances.update(self.credits)
        balances.subtract(self.fees())
        for _, trades in self.auctions.values():
            for one in trades:
                balances[one.buyer] -= one.buyer_pays
                balances[one.seller] += one.seller_receives
        for terms in self.terms:
            for one in self.settled(terms):
                balances[one.owner] -= one.owed + terms.standing_charge // terms.slot_count
        return balances

    def utility(self):
        """Its funds, plus the debts owed to it, less the credits that it owes."""
        wheeling = sum(one.wheeling for _, trades in self.auctions.values() for one in trades)
        readings = sum(
            one.owed + terms.standing_charge // terms.slot_count
            for terms in self.terms
            for one in self.settled(terms)
        )
        return wheeling + readings + self.fees().total() - self.credits.total() - self.reversed

    def alone(self, owner):
        """What its readings would cost with the utility alone."""
        return sum(
            slow.with_utility(slow.period_of(terms, one.slot), one.net)
            + terms.standing_charge // terms.slot_count
            for terms in self.terms
            for one in self.settled(terms)
            if one.owner == owner
        )
