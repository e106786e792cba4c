"""Each check of the community rules can fail: one event is not what the contract would emit."""

import pytest

from ledger.market import events
from ledger.market.market import ORACLE
from ledger.market.refusals import Stage
from ledger.market.signatures import FeeTerms
from tests.peerwatt.audit.community import DAY, LATE, PIA, WAL
from tests.peerwatt.audit.falsehoods import falsified, first, given, inner, more, of, unheard, where
from tests.peerwatt.audit.ledgers import ANN, BAHT, BOB, DAYS, NOON, SUN, key

pytestmark = pytest.mark.usefixtures("remembered_signers")


@pytest.fixture(scope="module")
def audit(community_ledger, tmp_path_factory):
    yield from falsified(community_ledger, tmp_path_factory)


def form(change):
    return inner("registration", change)


def consent(change):
    return inner("consent", change)


def read(change):
    return inner("deviations", change)


def corrected(change):
    return inner("changes", change)


def period(change):
    return inner("terms", inner("periods", lambda periods: (change(periods[0]), *periods[1:])))


def suspension(event):
    return events.Suspended(event.log, WAL, True)


E, STRANGER, AGAIN, AT_NOON = events, key("stranger").address, where(joins=False), where(slot=NOON)
FALSEHOODS = [
    (E.Registered, first, form(more("phase")), "the signer of a registration"),
    (E.Registered, first, form(given(signature=b"")), "the signer of a registration"),
    (E.Registered, of(PIA), form(more("bus")), "the passkey's signature of a registration"),
    (E.Registered, AGAIN, form(more("nonce", -1)), "the nonce of a registration"),
    (E.Registered, first, form(given(expiry=5)), "a registration was used too late"),
    (E.Registered, AGAIN, more("time", -DAY), "the date of a registration"),
    (E.Registered, AGAIN, given(joins=True), "whether a registration is the first"),
    (E.Registered, AGAIN, form(given(name="Nan")), "the name registered"),
    (E.Registered, of(WAL), form(inner("fee", more("amount", 30 * BAHT))), "fee registered"),
    (E.Registered, of(WAL), form(inner("fee", more("share_bps"))), "fee registered"),
    (E.Registered, AGAIN, form(given(fee=FeeTerms(1))), "fee registered"),
    (E.Left, first, more("ends_at"), "the end given to a membership"),
    (E.Left, first, consent(more("expiry")), "the signer of a notice of leaving"),
    (E.Left, first, unheard, "a seat was freed while its membership lasted"),
    (E.NoticeGiven, first, more("ends_at", -1), "the end given to a membership"),
    (E.Delegated, of(PIA), inner("delegate", more("daily_lock")), "signature of a delegation"),
    (E.Delegated, first, unheard, "an offer is a delegate's, and the member has none"),
    (E.Delegated, first, inner("delegate", more("last_day", -1)), "beyond its last day"),
    (E.Delegated, first, inner("delegate", given(daily_lock=1)), "locked more than it may"),
    (E.Delegated, first, inner("delegate", given(key=STRANGER)), "the signer of an offer"),
    (E.OfferAccepted, of(SUN), given(participant=ANN, by_delegate=True), "the member's own"),
    (E.OfferAccepted, of(ANN), given(by_delegate=False), "an old offer was accepted again"),
    (E.OfferAccepted, of(SUN), more("locked", -1), "the lock of an offer"),
    (E.OfferAccepted, of(ANN), inner("orders", more("wh", 1_501)), "above the connection limit"),
    (E.OfferAccepted, where(day=DAYS[2]), given(participant=BOB), "no member that day"),
    (E.Withdrawn, where(account=PIA), given(to=STRANGER), "signature of a withdrawal"),
    (E.Withdrawn, where(account=SUN), consent(more("nonce")), "the nonce of a withdrawal"),
    (E.KeyAccepted, first, inner("acceptance", more("expiry")), "signer of a new key's"),
    (E.KeyAccepted, first, inner("acceptance", given(expiry=1)), "acceptance was used too late"),
    (E.KeyAccepted, first, unheard, "an account that it had not accepted"),
    (E.KeyAccepted, where(account=ORACLE), unheard, "an account that it had not accepted"),
    (E.KeyAccepted, where(account=BOB), unheard, "an account that it had not accepted"),
    (E.KeyHandedOver, first, consent(more("expiry")), "the signer of a change of key"),
    (E.KeyHandedOver, first, unheard, "neither consent nor a recovery"),
    (E.KeyChanged, where(account=BOB), given(key=key("Ann").address), "a second time"),
    (E.RecoveryBegun, first, consent(given(signature=b"")), "the signer of a recovery"),
    (E.RecoveryBegun, first, more("effective_at", -1), "the end of a recovery's wait"),
    (E.RecoveryBegun, first, unheard, "a recovery was stopped that had not begun"),
    (E.RecoveryStopped, first, consent(more("expiry")), "the signer of a stop to a recovery"),
    (E.DayOpened, first, period(more("sharing_rate", -1)), "the term periods"),
    (E.DayOpened, first, period(more("retail", 10**8)), "beyond the ceiling"),
    (E.DayOpened, first, period(given(floor=6 * 10**6)), "outside the price band"),
    (E.DayOpened, first, inner("terms", given(sharing_price="ratio")), "term sharing_price"),
    (E.DayOpened, first, inner("terms", more("start", 2 * DAY)), "before the last one ends"),
    (E.SlotSettled, first, more("price"), "the price"),
    (E.SlotSettled, first, inner("trades", more("wh", -1)), "a trade is wrong"),
    (E.RollTaken, first, inner("members", more("limit_wh")), "its place on the roll"),
    (E.RollTaken, first, inner("members", lambda roll: roll.take(slice(1, None))), "on the roll"),
    (E.OfferAccepted, of(PIA), suspension, "its place on the roll"),
    (E.Advanced, where(day=DAYS[2]), unheard, "the roll left a member out"),
    (E.StageChanged, where(stage=Stage.METERING), given(stage=Stage.PAYING), "skipped a stage"),
    (E.StageChanged, where(stage=Stage.PAYING), unheard, "before the day's readings were over"),
    (E.LockReleased, first, more("amount"), "the lock released"),
    (E.LockReleased, first, unheard, "the lock released"),
    (E.SlotMetered, AT_NOON, given(relayer=STRANGER), "the signer of the readings"),
    (E.SlotMetered, AT_NOON, more("price"), "the sharing price"),
    (E.SlotMetered, AT_NOON, more("wh"), "the volume shared"),
    (E.SlotMetered, AT_NOON, read(more("shared_wh")), "the energy shared"),
    (E.SlotMetered, AT_NOON, read(more("shared_amount")), "the amount for shared energy"),
    (E.SlotMetered, AT_NOON, read(more("owed")), "a deviation's charge"),
    (E.SlotMetered, AT_NOON, read(lambda rows: rows.take(slice(None, None, -1))), "out of order"),
    (E.SlotMetered, where(slot=80), read(more("net_wh", 500)), "a net in kWh"),
    (E.SlotMetered, where(slot=80), read(more("participant", LATE - ANN)), "not on the day's roll"),
    (E.Billed, first, more("amount"), "the day's bill"),
    (E.Billed, first, unheard, "closed without billing"),
    (E.CreditSetOff, first, more("amount"), "the credit set off"),
    (E.CreditSetOff, first, unheard, "the credit set off"),
    (E.FeeCollected, first, more("amount"), "the connection fee collected"),
    (E.FeeCollected, first, unheard, "the connection fee collected"),
    (E.ReadingsCorrected, first, more("revision"), "the signer of a correction"),
    (E.ReadingsCorrected, where(revision=2), more("revision", -1), "an old correction"),
    (E.ReadingsCorrected, first, given(participant=LATE), "not on the day's roll"),
    (E.ReadingsCorrected, first, given(day=DAYS[2]), "a day that is not closed"),
    (E.ReadingsCorrected, first, corrected(lambda rows: rows.join([rows, rows])), "are repeated"),
    (E.ReadingsCorrected, first, corrected(more("net_wh")), "a corrected net"),
    (E.ReadingsCorrected, first, corrected(more("owed")), "a correction's charge"),
    (E.ReadingsCorrected, first, unheard, "that a correction replaces"),
]


def test_the_true_events_pass(audit):
    assert audit() == []


@pytest.mark.parametrize(
    ("kind", "chosen", "change", "words"), FALSEHOODS, ids=[words for *_, words in FALSEHOODS]
)
def test_a_false_event_is_a_finding(audit, kind, chosen, change, words):
    assert any(words in finding.message for finding in audit(kind, chosen, change))


@pytest.mark.parametrize(
    ("kind", "chosen", "later", "words"),
    [
        (E.DayOpened, first, -31 * DAY, "the day was opened too early"),
        (E.SlotMetered, first, -DAY, "readings were taken too early"),
        (E.ReadingsCorrected, first, 62 * DAY + 1, "readings were corrected too late"),
        (E.KeyChanged, where(key=key("Bob 2").address), -1, "an account was recovered too early"),
    ],
)
def test_an_event_at_the_wrong_time_is_a_finding(audit, kind, chosen, later, words):
    assert words in [finding.message for finding in audit(kind, chosen, later=later)]


@pytest.mark.parametrize(
    ("name", "change", "what"),
    [
        ("phase", lambda phase: phase + 1, "the connection"),
        ("membership", more("joined_at"), "the date of joining"),
        ("membership", given(ends_at=1), "the end of the membership"),
        ("membership", given(seated=False), "the seat"),
        ("membership", more("nonce"), "the account's next nonce"),
        ("membership", given(delegate="another"), "the delegate"),
        ("membership", given(recovery="another"), "the recovery"),
        ("membership", more("unbilled"), "the amount not yet billed"),
    ],
)
def test_a_false_account(audit, name, change, what):
    found = [(one.participant, one.message) for one in audit(**{name: change})]
    assert found == [("Bob", f"{what} is wrong")]
