"""What events do to an account's name, keys, membership and connection fee."""

from dataclasses import asdict
from datetime import date

from clearing.slots import SLOTS_PER_HOUR
from ledger.chains.chain import ZERO_ADDRESS
from ledger.market import events as on
from ledger.market.layouts import day_number
from ledger.market.market import UTILITY
from ledger.market.refusals import Stage
from ledger.market.values import Connection
from peerwatt.books.books import Books
from peerwatt.books.day import IndexedDay, last_registered
from peerwatt.books.lines import FEE
from peerwatt.books.records import LineSum, Standing, add_sum
from peerwatt.books.snapshot import NEWEST


def post_identity(books: Books, event: on.Event) -> None:
    match event:
        case on.KeyChanged():
            it = books.standing(event.account)
            it.key, it.delegate, it.recovery, it.key_held = event.key, None, None, False
            books.run("INSERT INTO keys VALUES (?, ?)", (event.key, event.account))
        case on.KeyHeld():
            books.standing(event.participant).key_held = True
        case on.MembershipEnds():
            books.standing(event.participant).ends_at = event.ends_at
        case on.Delegated():
            named = None if event.delegate.key == ZERO_ADDRESS else asdict(event.delegate)
            books.standing(event.participant).delegate = named
        case on.RecoveryBegun():
            recovery = {"key": event.key, "effective_at": event.effective_at}
            books.standing(event.participant).recovery = recovery
        case on.RecoveryStopped():
            books.standing(event.participant).recovery = None


def register(books: Books, event: on.Registered, today: date) -> None:
    it, form = books.standing(event.participant), event.registration
    it.name, it.bus, it.phase, it.sells = form.name, form.bus, form.phase, form.sells
    it.limit_watts = form.limit_watts
    if event.fee.amount:
        it.fees.append((event.log.block, event.fee.amount, event.fee.share_bps))
    it.registered_on = it.registered_on or today.toordinal()
    since = 0 if event.joins else event.time
    if event.joins:
        it.joined_at = event.time
    if it.ends_at is not None and it.ends_at < since:
        it.connections.append((it.ends_at, None))
    it.ends_at = None
    connection = Connection(form.bus, form.phase, form.limit_watts, form.sells)
    it.connections.append((since, asdict(connection)))


def reach_back(books: Books, event: on.ReachedBack) -> bool:
    """Returns whether it changes the agreed fee."""
    it, days = books.standing(event.participant), (event.first_day, event.last_day)
    if event.limit_watts:
        it.reaches.append((*days, event.limit_watts, event.sells))
        year, month = divmod(event.first_day // 100, 100)
        it.registered_on = min(it.registered_on, date(year, min(month or 1, 12), 1).toordinal())
        mend_rolls(books, it.id, *days)
    if is_new := event.fee.amount != it.fee:
        it.fees.append((event.log.block, event.fee.amount, event.fee.share_bps))
    return is_new


def take_roll(books: Books, day: IndexedDay) -> None:
    """Where slots are restated the contract takes no roll, so the books keep their own."""
    for account in range(1, last_registered(books.stored) + 1):
        _place(books, books.standing(account), day)


def mend_rolls(books: Books, account: int, first: int, last: int = NEWEST) -> None:
    """The days are numbered as YYYYMMDD."""
    traded = books.stored.rows("SELECT day FROM days WHERE stage > ?", Stage.CLEARING)
    for day in (date.fromordinal(ordinal) for (ordinal,) in traded):
        if first <= day_number(day) <= last:
            _place(books, books.standing(account), IndexedDay(books.stored, day))


def _place(books: Books, it: Standing, day: IndexedDay) -> None:
    if connection := it.connection_on(day.terms):
        figures = books.account_day(it.id, day.date)
        figures.limit_wh = connection.limit_watts // SLOTS_PER_HOUR
        figures.may_sell = connection.sells and not it.suspended_on(day.terms)


def post_fees(books: Books, account: int, first: date) -> None:
    """From `first` on, each day bears what its gain adds to the fee of the days before it.

    So a day's fee does not depend on the order of the postings. The days must have been saved.
    """
    it = books.standing(account)
    query = "SELECT day FROM account_days WHERE account = ? AND day >= ? ORDER BY day"
    dates = [date.fromordinal(day) for (day,) in books.run(query, (account, first.toordinal()))]
    days = {day: books.stored.account_day(account, day) for day in dates}
    gain = it.gain - sum(figures.gain for figures in days.values())
    for day, figures in days.items():
        more = it.fee_on(gain + figures.gain) - it.fee_on(gain) - figures.fee
        gain += figures.gain
        if not more:
            continue
        books.account_day(account, day).fee += more
        month = books.account_month(account, day)
        month.fee += more
        month.change -= more
        it.fee_paid += more
        it.debt += more
        for sums, line in (
            (books.line_sums(account, day).lines, LineSum(NEWEST, 0, more)),
            (books.line_sums(UTILITY, day).claims, LineSum(NEWEST, more, 0)),
        ):
            add_sum(sums, FEE, line)
            if sums[FEE] == (NEWEST, 0, 0):
                del sums[FEE]
