"""Each check of restated slots can fail: one event is not what the contract would emit."""

import pytest

from ledger.market import events as E
from ledger.market.refusals import AdjustmentKind, Stage
from tests.peerwatt.audit.community import DAY
from tests.peerwatt.audit.falsehoods import falsified, first, given, inner, more, of, unheard, where
from tests.peerwatt.audit.ledgers import ANN, BAHT, BOB, NOON, SUN, key
from tests.peerwatt.audit.restated import APRIL, LATE, MONDAY, TUESDAY

pytestmark = pytest.mark.usefixtures("remembered_signers")


@pytest.fixture(scope="module")
def audit(restated_ledger, tmp_path_factory):
    yield from falsified(restated_ledger, tmp_path_factory)


def read(change):
    return inner("deviations", change)


def change_of(name):
    return inner("accounts", lambda it: (*it[:-1], it[-1]._replace(**{name: 1})))


def reversed_rows(rows):
    return rows.take(slice(None, None, -1))


SHARED, STRANGER = where(slot=60), key("stranger").address
SUNS_READING = where(day=MONDAY, revision=2)
TAKEN_BACK = where(kind=AdjustmentKind.CREDIT_TAKEN_BACK)
FALSEHOODS = [
    # Restating, and the sharing and gain in it.
    (E.SlotPosted, SHARED, read(more("estimated")), "the signer of the readings"),
    (E.SlotPosted, SHARED, read(more("shared_wh")), "the energy shared"),
    (E.SlotPosted, SHARED, read(more("owed")), "a deviation's charge"),
    (E.SlotPosted, SHARED, read(more("sells")), "whether a reading's gain counts"),
    (E.SlotPosted, SHARED, read(more("gain")), "a reading's gain"),
    (E.SlotPosted, SHARED, read(more("standing_charge")), "a reading's standing charge"),
    (E.SlotPosted, SHARED, read(reversed_rows), "a reading is repeated or out of order"),
    (E.SlotPosted, SHARED, read(more("participant")), "no member that day"),
    (E.SlotPosted, SHARED, more("sharing_price"), "the sharing price"),
    (E.SlotPosted, SHARED, more("given_gain"), "the gain on energy given"),
    (E.SlotPosted, SHARED, more("edition"), "rates that a slot was posted under"),
    (E.SlotPosted, where(day=APRIL, slot=1), given(slot=0), "a batch's slots are repeated"),
    (E.SlotPosted, where(day=APRIL, slot=NOON), read(more("net_wh", 500)), "a net in kWh"),
    (E.ReadingsPosted, first, given(relayer=STRANGER), "the signer of the readings"),
    (E.ReadingsPosted, SUNS_READING, given(revision=1), "the readings' revision"),
    (E.ReadingsPosted, SUNS_READING, unheard, "no signature after them"),
    (E.ReadingsPosted, SUNS_READING, change_of("owed"), "a posting's charge"),
    (E.ReadingsPosted, SUNS_READING, change_of("gain"), "a posting's gain"),
    (E.ReadingsPosted, SUNS_READING, change_of("fee"), "a posting's fee"),
    # Traders wait for their readings, and nobody withdraws what those have charged.
    (E.SlotPosted, SUNS_READING, read(lambda rows: rows.take(slice(1))), "before their trades"),
    (E.LockReleased, of(SUN), more("amount"), "the lock released"),
    (E.StageChanged, where(stage=Stage.METERING), unheard, "before the day's auction was over"),
    (E.StageChanged, first, given(stage=Stage.PAYING), "a stage that it does not have"),
    (E.DebtPaid, first, more("amount"), "the debt paid"),
    # Rates.
    (E.DayOpened, first, inner("terms", more("standing_charge")), "the term standing_charge"),
    (E.DayOpened, first, inner("terms", more("standing_charge", 300 * BAHT)), "the ceiling"),
    (E.RatesReplaced, first, given(day=MONDAY), "the rates of a day with trades"),
    (E.RatesReplaced, first, inner("terms", more("read_by")), "the term read_by"),
    (E.RatesReplaced, first, inner("terms", more("max_rate")), "the term max_rate"),
    (E.RatesReplaced, first, unheard, "a deviation's charge"),
    # Members.
    (E.Suspended, first, more("time", -DAY), "the date of a suspension"),
    (E.Suspended, first, unheard, "the energy shared"),
    (E.ReachedBack, of(LATE), more("limit_watts"), "the signer of a reach back"),
    (E.ReachedBack, of(LATE), given(first_day=20300101), "days beyond its bounds"),
    (E.ReachedBack, of(LATE), inner("consent", more("nonce", -1)), "the nonce of a reach back"),
    (E.ReachedBack, of(LATE), unheard, "no member that day"),
    (E.ReachedBack, of(SUN), inner("fee", more("amount", 5 * BAHT)), "the connection fee of a"),
    (E.ReachedBack, of(SUN), more("fee_returned"), "the connection fee returned"),
    (E.KeyHeld, first, given(key=STRANGER), "the key that the operator holds"),
    # Adjustments.
    (E.Adjusted, first, given(reason="Another"), "the signer of an adjustment"),
    (E.Adjusted, first, given(reason=""), "has no reason"),
    (E.Adjusted, first, given(amount=2**72), "beyond its bound"),
    (E.Adjusted, TAKEN_BACK, given(amount=3 * BAHT + 1), "beyond its bound"),
    (E.Adjusted, TAKEN_BACK, inner("consent", more("nonce", -1)), "the nonce of an adjustment"),
    (E.Adjusted, of(ANN), given(amount=50 * BAHT + 1), "beyond its bound"),
    (E.Adjusted, of(ANN), given(reference=b"1" * 32), "reference was used twice"),
    (E.Adjusted, of(BOB), unheard, "the debt is wrong"),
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
        (E.DayOpened, where(day=TUESDAY), 340 * DAY, "the day was opened too late"),
        (E.ReadingsPosted, first, -DAY, "readings were taken too early"),
        (E.ReadingsPosted, first, 366 * DAY, "readings were taken too late"),
        (E.RatesReplaced, first, 340 * DAY, "rates were replaced too late"),
    ],
)
def test_an_event_at_the_wrong_time_is_a_finding(audit, kind, chosen, later, words):
    assert words in [finding.message for finding in audit(kind, chosen, later=later)]
