"""An offer in a householder's terms: so much energy, between two times, at one price."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from itertools import groupby, islice

from fastapi import Response
from pydantic import BaseModel

from clearing.slots import SLOTS_PER_HOUR
from clearing.tables import ATO, BUY, SELL, Orders
from clearing.terms import Terms, wheeling_parts
from clearing.units import ENERGY_PLACES, PRICE_PLACES
from ledger.market.layouts import unpack_orders
from ledger.market.signatures import clock_times
from peerwatt.books.day import IndexedDay, unsettled_days
from peerwatt.books.records import Standing
from peerwatt.language import Words
from peerwatt.roles.offers.check import OfferCheck, Reason
from peerwatt.roles.offers.drafts import OfferDraft, OfferRefused, prepare_offer
from peerwatt.server.account.visit import MemberVisit, Refused, session_on, to_confirm
from peerwatt.wording import up_to_cents

_OFFERS = (
    "SELECT day, orders FROM offers WHERE participant = ? AND length(orders) "
    "AND day BETWEEN ? AND ? ORDER BY day DESC"
)
_CLOSED_OFFERS_SHOWN = 5
_TYPED_PRICE_STEP: int = 10 ** (PRICE_PLACES - 2)


class OfferForm(BaseModel):
    """The form, as it was typed. `start` and `end` count the day's slots."""

    day: date | None = None
    of: date | None = None
    """The day whose offer `repeat` repeats. By default her latest."""
    do: str = ""
    """`review`, `repeat` or `cancel`; nothing shows the form."""
    side: str = ""
    start: int = 11 * SLOTS_PER_HOUR
    end: int = 14 * SLOTS_PER_HOUR
    kwh: str = ""
    price: str = ""


@dataclass(frozen=True)
class Run:
    """Orders in consecutive slots, on one side and at one limit."""

    sells: bool
    start: str
    end: str
    wh: int
    price: int | None
    """None takes any price."""


@dataclass(frozen=True)
class Fill:
    """All that one side of an offer traded, between these prices."""

    sold: bool
    wh: int
    lowest: int
    highest: int
    amount: int


@dataclass(frozen=True)
class ClosedOffer:
    day: date
    runs: list[Run]
    fills: list[Fill] | None
    """None until the day is settled."""


@dataclass(frozen=True)
class Prospects:
    """Were every order filled at its limit, with the most wheeling."""

    receives: int
    pays: int
    gain: int
    """Against the utility alone, if the meter shows what was traded."""
    loss: int
    """If the meter shows nothing, and no neighbour makes up for it."""


def offer_page(visit: MemberVisit, form: OfferForm) -> Response:
    member, words = visit.require_member(), visit.words
    days = open_days(visit, member)
    day = next((each for each in days if form.day in (None, each.date)), None)
    if day is None:
        raise Refused(words.say("It is too late or too early to make an offer for that day."))
    terms, live, fault = day.terms, live_offers(member, days), None
    last_day, last = last_offer(visit, member, day, form.of)
    try:
        if form.do:
            given = {"cancel": Orders.from_rows([]), "repeat": last}.get(form.do)
            orders = orders_of(visit, form, terms) if given is None else given
            draft = draft_offer(visit, member, day, orders)
            return to_confirm(
                visit,
                "offer_review",
                draft.typed_data(draft.next_nonce()),
                offer=draft,
                runs=runs_of(draft.orders, terms),
                live=live.get(day.date, []),
                prospects=prospects(draft.orders, terms),
            )
    except Refused as refused:
        fault = str(refused)
    connection = member.registered_for(terms)
    return visit.show(
        "offer",
        422 if fault else 200,
        form=form,
        fault=fault,
        terms=terms,
        days=[each.date for each in days],
        times=edges(terms),
        price=form.price or words.price(suggested_price(form, terms)),
        may_sell=bool(connection and connection.sells and not member.suspended),
        live=live,
        last_day=last_day,
        last=None if last is None else runs_of(last, terms),
    )


def open_days(visit: MemberVisit, member: Standing) -> list[IndexedDay]:
    return [
        day
        for day in unsettled_days(visit.snapshot)
        if visit.now < day.terms.gate and member.registered_for(day.terms)
    ]


def live_offers(member: Standing, days: list[IndexedDay]) -> dict[date, list[Run]]:
    query = "SELECT orders FROM offers WHERE day = ? AND participant = ?"
    packed = ((day, day.snapshot.value(query, day.date.toordinal(), member.id)) for day in days)
    return {day.date: runs_of(unpack_orders(each, 0), day.terms) for day, each in packed if each}


def closed_offers(
    visit: MemberVisit, member: Standing, first: date, until: date
) -> list[ClosedOffer]:
    """Her latest in these days whose gate has passed, newest first."""
    rows = visit.snapshot.rows(_OFFERS, member.id, first.toordinal(), until.toordinal() - 1)
    offers = ((IndexedDay(visit.snapshot, date.fromordinal(day)), packed) for day, packed in rows)
    closed = (
        _closed(day, member.id, unpack_orders(packed, 0))
        for day, packed in offers
        if visit.now >= day.terms.gate
    )
    return list(islice(closed, _CLOSED_OFFERS_SHOWN))


def _closed(day: IndexedDay, account: int, orders: Orders) -> ClosedOffer:
    runs, outcome = runs_of(orders, day.terms), day.snapshot.account_day(account, day.date).outcome
    if outcome is None or not day.trading_ended:
        return ClosedOffer(day.date, runs, None)
    traded, prices = set(day.trades.of(account).slot.tolist()), defaultdict(list)
    for _, slot, side, _, limit in orders.rows():
        if slot in traded:
            pays_bid = day.terms.pricing == "pay-as-bid" and limit != ATO
            prices[side].append(limit if pays_bid else day.settled[slot].price or 0)
    sums = {SELL: (outcome.sold_wh, outcome.received), BUY: (outcome.bought_wh, outcome.paid)}
    fills = [
        Fill(side == SELL, sums[side][0], min(each), max(each), sums[side][1])
        for side, each in prices.items()
    ]
    return ClosedOffer(day.date, runs, fills)


def last_offer(
    visit: MemberVisit, member: Standing, day: IndexedDay, of: date | None
) -> tuple[date | None, Orders | None]:
    """Her latest up to the day `of`, with its orders at the same times by the clock on `day`."""
    row = visit.snapshot.row(_OFFERS, member.id, 0, (of or date.max).toordinal())
    if row is None:
        return None, None
    made_for = IndexedDay(visit.snapshot, date.fromordinal(row[0]))
    then, now = clock_times(made_for.terms), enumerate(clock_times(day.terms))
    by_time = {then[slot]: rest for _, slot, *rest in unpack_orders(row[1], 0).rows()}
    rows = [(0, slot, *by_time[time]) for slot, time in now if time in by_time]
    return made_for.date, Orders.from_rows(rows)


def edges(terms: Terms) -> list[str]:
    return [*clock_times(terms), "24:00"]


def suggested_price(form: OfferForm, terms: Terms) -> int:
    """The reference price, to two places."""
    reference = int(terms.references[min(max(form.start, 0), terms.slot_count - 1)])
    return (reference + _TYPED_PRICE_STEP // 2) // _TYPED_PRICE_STEP * _TYPED_PRICE_STEP


def orders_of(visit: MemberVisit, form: OfferForm, terms: Terms) -> Orders:
    """The energy is spread evenly, to the Wh."""
    words = visit.words
    wh, price = words.parse(form.kwh, ENERGY_PLACES), words.parse(form.price, PRICE_PLACES)
    if form.side not in ("buy", "sell"):
        raise Refused(words.say("Choose whether to buy or to sell."))
    if not 0 <= form.start < form.end <= terms.slot_count:
        raise Refused(words.say("The end must come after the start."))
    if not wh or wh > 10**12:
        raise Refused(words.say("Give the energy as a number above 0, such as 2.5."))
    if price is None or price > 10**12:
        raise Refused(words.say("Give the price as a number, such as 3.75."))
    side, count = SELL if form.side == "sell" else BUY, form.end - form.start
    parts = (wh // count + (at < wh % count) for at in range(count))
    return Orders.from_rows(
        [(0, slot, side, part, price) for slot, part in enumerate(parts, form.start) if part]
    )


def draft_offer(
    visit: MemberVisit, member: Standing, day: IndexedDay, orders: Orders
) -> OfferDraft:
    session = session_on(visit.site.ledger)
    try:
        draft = prepare_offer(session, session.market.account(member.id), orders, day.date)
    except OfferRefused as refused:
        if fault := _first_fault(visit.words, refused.check, day.terms):
            raise Refused(fault) from None
        raise
    if draft.shortfall:
        raise Refused(
            visit.words.say(
                "This offer needs %(lock)s set aside. Offer less, or first pay %(missing)s "
                "to the operator by bank transfer, and give your nickname.",
                lock=visit.words.money(up_to_cents(draft.cost)),
                missing=visit.words.money(up_to_cents(draft.shortfall)),
            )
        )
    return draft


def runs_of(orders: Orders, terms: Terms) -> list[Run]:
    times, runs = edges(terms), []
    rows = enumerate(sorted(row[1:] for row in orders.rows()))
    for (_, side, price), group in groupby(rows, lambda it: (it[1][0] - it[0], it[1][1], it[1][3])):
        run = [row for _, row in group]
        wh, limit = sum(row[2] for row in run), None if price == ATO else price
        runs.append(Run(side == SELL, times[run[0][0]], times[run[-1][0] + 1], wh, limit))
    return runs


def prospects(orders: Orders, terms: Terms) -> Prospects:
    buyers_part, sellers_part = wheeling_parts(terms.max_rate, terms.buyer_share_bps)
    retail, feed_in = terms.retail_rates.tolist(), terms.feed_in_rates.tolist()
    floors, caps = terms.floors.tolist(), terms.caps.tolist()
    receives = pays = gain = loss = 0
    for _, slot, side, wh, price in orders.rows():
        if side == SELL:
            net = (floors[slot] if price == ATO else price) - sellers_part
            receives += wh * net
            gain, loss = gain + wh * (net - feed_in[slot]), loss + wh * (retail[slot] - net)
        else:
            gross = (caps[slot] if price == ATO else price) + buyers_part
            pays += wh * gross
            gain, loss = gain + wh * (retail[slot] - gross), loss + wh * (gross - feed_in[slot])
    return Prospects(receives, pays, gain, loss)


def _first_fault(words: Words, check: OfferCheck, terms: Terms) -> str | None:
    """A phone shows one fault at a time. None for a reason that no member should meet here."""
    if check.reasons.keys() & {Reason.NO_RIGHT_TO_SELL, Reason.SUSPENDED}:
        return words.say("Your account cannot sell on this day. Ask the operator.")
    by_slot = Reason.SLOT_TAKES_NO_ORDER, Reason.OUTSIDE_BAND, Reason.ABOVE_LIMIT
    reason = min((it for it in by_slot if it in check.reasons), key=check.first_slot, default=None)
    if reason is None:
        return None
    slot = check.first_slot(reason)
    time = clock_times(terms)[slot]
    if reason is Reason.SLOT_TAKES_NO_ORDER:
        return words.say("The market takes no offers at %(time)s.", time=time)
    if reason is Reason.OUTSIDE_BAND:
        return words.say(
            "At %(time)s the price must be from %(floor)s to %(cap)s.",
            time=time,
            floor=words.price(int(terms.floors[slot])),
            cap=words.price(int(terms.caps[slot])),
        )
    return words.say(
        "That is above your connection limit, which is %(energy)s in an hour. "
        "Offer less, or over a longer time.",
        energy=words.kwh(check.limit_wh * SLOTS_PER_HOUR),
    )
