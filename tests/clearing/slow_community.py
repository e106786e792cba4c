"""The community rules in plain Python, slowly and obviously, sharing no code with `clearing`.

Orders, trades and readings are the rows of clearing's tables. `terms` is only read as data.
"""

from collections import Counter, namedtuple
from fractions import Fraction
from math import ceil, floor

BUY, SELL, ATO = 0, 1, -1

Member = namedtuple("Member", "limit_wh may_sell")
Order = namedtuple("Order", "owner slot side wh limit")
Trade = namedtuple("Trade", "slot buyer seller wh buyer_pays seller_receives wheeling")
Reading = namedtuple("Reading", "owner slot imported exported")
Settled = namedtuple("Settled", [*Reading._fields, "deviation", "owed", "net", "shared", "amount"])


def period_of(terms, slot):
    return [period for period in terms.periods if period.first_slot <= slot][-1]


def sellers_share(terms):
    return Fraction(10_000 - terms.buyer_share_bps, 10_000)


def most_wheeling(terms):
    """For a buyer, and for a seller."""
    share = sellers_share(terms)
    return ceil(terms.max_rate * (1 - share)), ceil(terms.max_rate * share)


def with_utility(period, net):
    return net * (period.retail if net > 0 else period.feed_in)


def pro_rata(claims, volume, turn=0):
    total, running, parts = sum(claims.values()), 0, {}
    offset = floor(total * Fraction(turn, 65_536))
    for owner in sorted(claims):
        running += claims[owner]
        parts[owner] = ((running * volume + offset) // total if total else 0) - sum(parts.values())
    return parts


def worst_price(period, side, limit):
    if limit != ATO:
        return limit
    return period.cap if side == BUY else period.floor


def levels(book, side):
    """(limit, Wh by owner), best first."""
    limits = {order.limit for order in book if order.side == side and order.wh}
    in_turn = sorted(limits & {ATO}) + sorted(limits - {ATO}, reverse=side == BUY)
    return [
        (limit, {one.owner: one.wh for one in book if (one.side, one.limit) == (side, limit)})
        for limit in in_turn
    ]


def auction(book, period):
    """The price, and (buyer, seller, Wh) for each trade."""

    def offered(side, accepts):
        return sum(
            order.wh
            for order in book
            if order.side == side and accepts(worst_price(period, side, order.limit))
        )

    prices = [worst_price(period, order.side, order.limit) for order in book]
    volume = max(min(offered(BUY, at.__le__), offered(SELL, at.__ge__)) for at in prices)
    if volume == 0:
        return None, []

    lows, highs, fills = [period.floor], [period.cap], {BUY: [], SELL: []}
    for side in (BUY, SELL):
        left = volume
        for limit, claims in levels(book, side):
            traded = min(left, sum(claims.values()))
            left -= traded
            fills[side] += [[owner, wh] for owner, wh in pro_rata(claims, traded).items() if wh]
            if traded > 0:
                (highs if side == BUY else lows).append(worst_price(period, side, limit))
            if traded < sum(claims.values()):
                (lows if side == BUY else highs).append(worst_price(period, side, limit))
    assert max(lows) <= min(highs)

    pairs = []
    while fills[BUY]:
        buy, sell = fills[BUY][0], fills[SELL][0]
        wh = min(buy[1], sell[1])
        pairs.append((buy[0], sell[0], wh))
        for queue in fills.values():
            queue[0][1] -= wh
            if queue[0][1] == 0:
                queue.pop(0)
    return sorted([max(lows), period.reference, min(highs)])[1], pairs


def trade(orders, terms, rate):
    """Prices by slot, and every trade. `rate(slot, buyer, seller)` is its wheeling per kWh."""
    prices, trades = {}, []
    for slot in sorted({order.slot for order in orders}):
        book = [order for order in orders if order.slot == slot]
        prices[slot], pairs = auction(book, period_of(terms, slot))
        for buyer, seller, wh in pairs:
            value, wheeling = wh * prices[slot], wh * rate(slot, buyer, seller)
            sellers_part = floor(wheeling * sellers_share(terms))
            pays, receives = value + wheeling - sellers_part, value - sellers_part
            trades.append(Trade(slot, buyer, seller, wh, pays, receives, wheeling))
    return prices, trades


def lock(order, terms):
    period = period_of(terms, order.slot)
    limit = worst_price(period, order.side, order.limit)
    buyers_part, sellers_part = most_wheeling(terms)
    if order.side == SELL:
        return order.wh * (period.retail - (limit - sellers_part))
    return order.wh * (limit + buyers_part + max(0, -period.feed_in))


def lock_after_auction(owner, orders, trades, terms):
    left = sum(lock(order, terms) for order in orders if order.owner == owner)
    risk = held = 0
    for one in trades:
        period = period_of(terms, one.slot)
        if one.buyer == owner:
            left -= one.buyer_pays
            risk += one.wh * max(0, -period.feed_in)
        if one.seller == owner:
            left -= max(0, -one.seller_receives)
            held += max(0, one.seller_receives)
            risk += one.wh * period.retail
    return min(left, max(0, risk - held))


def positions(trades):
    """Bought − sold, by (owner, slot)."""
    position = Counter()
    for one in trades:
        position[one.buyer, one.slot] += one.wh
        position[one.seller, one.slot] -= one.wh
    return position


def settled_net(reading, members):
    limit = members[reading.owner].limit_wh
    return sorted([-limit, reading.imported - reading.exported, limit])[1]


def sharing_price(nets, period, terms):
    surplus, deficit = sum(-net for net in nets if net < 0), sum(net for net in nets if net > 0)
    if terms.sharing_price == "reference" or period.floor == 0:
        return period.reference
    if deficit == 0 or surplus > deficit:
        return period.floor
    ratio = Fraction(surplus, deficit)
    return floor(period.floor * period.cap / ((period.cap - period.floor) * ratio + period.floor))


def settle(readings, prices, trades, terms, members):
    """The sharing price of each slot that shared, and a `Settled` for each reading."""
    position, shared_at, settled = positions(trades), {}, {}
    for slot in sorted({reading.slot for reading in readings}):
        period, read = period_of(terms, slot), [one for one in readings if one.slot == slot]
        nets = {one.owner: settled_net(one, members) for one in read}
        deviations = {owner: net - position[owner, slot] for owner, net in nets.items()}
        short = {owner: wh for owner, wh in deviations.items() if wh > 0}
        spare = {
            owner: -wh if members[owner].may_sell else min(-wh, max(0, position[owner, slot]))
            for owner, wh in deviations.items()
            if wh < 0
        }
        volume = min(sum(short.values()), sum(spare.values())) if period.floor <= period.cap else 0
        if volume:
            shared_at[slot] = sharing_price(nets.values(), period, terms)
        turn = int(f"{terms.day:%Y%m%d}{slot:02}") * 40_503 % 65_536 if terms.rules.restates else 0
        taken, given = pro_rata(short, volume, turn), pro_rata(spare, volume, turn)
        sellers_part = floor(period.sharing_rate * sellers_share(terms))

        for one in read:
            owner, shared, amount = one.owner, 0, 0
            if wh := taken.get(owner):
                undone = min(wh, max(0, -position[owner, slot]))
                amount = (wh - undone) * shared_at[slot] + wh * (period.sharing_rate - sellers_part)
                amount += undone and undone * max(shared_at[slot], prices[slot])
                shared = wh
            if wh := given.get(owner):
                undone = min(wh, max(0, position[owner, slot]))
                amount = -(wh - undone) * shared_at[slot] + wh * sellers_part
                amount -= undone and undone * min(shared_at[slot], prices[slot])
                shared = -wh
            owed = amount + with_utility(period, deviations[owner] - shared)
            settled[one] = Settled(*one, deviations[owner], owed, nets[owner], shared, amount)
    return shared_at, [settled[reading] for reading in readings]


def correct(revisions, settled, trades, terms, members):
    """For each revision in turn, the charge for each of its readings."""
    nets = dict(positions(trades)) | {(one.owner, one.slot): one.net for one in settled}
    charges = []
    for readings in revisions:
        charges.append([])
        for one in readings:
            period, new = period_of(terms, one.slot), settled_net(one, members)
            old = nets.get((one.owner, one.slot), 0)
            charges[-1].append(with_utility(period, new) - with_utility(period, old))
            nets[one.owner, one.slot] = new
    return charges


def benefits(trades, settled, terms):
    """By (owner, slot): the net's cost with the utility alone, less all that was paid."""
    nets = dict(positions(trades)) | {(one.owner, one.slot): one.net for one in settled}
    gains = {key: with_utility(period_of(terms, key[1]), net) for key, net in nets.items()}
    for one in trades:
        gains[one.buyer, one.slot] -= one.buyer_pays
        gains[one.seller, one.slot] += one.seller_receives
    for one in settled:
        gains[one.owner, one.slot] -= one.owed
    return gains


def fee(owner, trades, settled, share_bps, due):
    held = sum(max(0, one.seller_receives) for one in trades if one.seller == owner)
    own = [one for one in settled if one.owner == owner]
    proceeds = held + sum(-one.amount for one in own if one.amount < 0)
    left = held - sum(one.owed for one in own)
    return max(0, min(proceeds * share_bps // 10_000, due, left))


def gain(one, settled, trades, terms):
    """What the local energy of `one`, among the day's `settled`, saves at the sharing price."""
    period = period_of(terms, one.slot)
    local = sorted([0, positions(trades)[one.owner, one.slot] + one.shared, one.net])[1]
    if local == 0:
        return 0
    price = sharing_price([each.net for each in settled if each.slot == one.slot], period, terms)
    sellers_part = floor(period.sharing_rate * sellers_share(terms))
    if local > 0:
        return local * (period.retail - price - (period.sharing_rate - sellers_part))
    return -local * (price - sellers_part - period.feed_in)
