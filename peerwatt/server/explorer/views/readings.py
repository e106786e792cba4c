"""Single homes' readings, as they were settled and as they were corrected."""

from clearing.delivery import excess_wh
from clearing.tables import Deviations
from ledger.market.events import ReadingsCorrected
from peerwatt.books.day import IndexedDay
from peerwatt.books.snapshot import NEWEST
from peerwatt.server.values import Hash, Kwh, Money, View, Who, who


class Reading(View):
    """As it was first settled."""

    participant: Who
    slot: str
    import_kwh: Kwh
    export_kwh: Kwh
    deviation_kwh: Kwh
    """The net, less what was bought, plus what was sold."""
    shared_kwh: Kwh
    """Positive where taken from neighbours, and negative where given."""
    excess_kwh: Kwh
    """Beyond the connection limit, and left to the utility."""
    owed: Money
    """For the whole deviation, shared or not. A credit is negative."""
    transaction: Hash


class CorrectedReading(View):
    slot: str
    revision: int
    import_kwh: Kwh
    export_kwh: Kwh
    change_kwh: Kwh
    """In the net."""
    owed: Money
    transaction: Hash


def reading_views(day: IndexedDay, read: Deviations) -> list[Reading]:
    return [
        Reading(
            participant=who(day.snapshot, owner),
            slot=day.labels[slot],
            import_kwh=imported,
            export_kwh=exported,
            deviation_kwh=deviation,
            shared_kwh=shared,
            excess_kwh=excess,
            owed=owed,
            transaction=day.metered[slot].transaction,
        )
        for (owner, slot, imported, exported, deviation, owed, _, shared, _), excess in zip(
            read.rows(), excess_wh(read).tolist(), strict=True
        )
    ]


def own_readings(day: IndexedDay, account: int, slots: list[int]) -> list[Reading]:
    read = map(day.readings_in, slots)
    return reading_views(day, Deviations.join([it.take(it.participant == account) for it in read]))


def own_corrections(day: IndexedDay, account: int) -> list[CorrectedReading]:
    """Oldest first."""
    filters = {"account": account, "day": day.date.toordinal(), "kind": ReadingsCorrected.__name__}
    return [
        CorrectedReading(
            slot=day.labels[slot],
            revision=event.revision,
            import_kwh=imported,
            export_kwh=exported,
            change_kwh=net - old_net,
            owed=owed,
            transaction=event.log.transaction,
        )
        for _, event in reversed(day.snapshot.events(filters, NEWEST, -1))
        if isinstance(event, ReadingsCorrected)
        for _, slot, imported, exported, old_net, net, owed in event.changes.rows()
    ]
