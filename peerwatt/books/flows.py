"""What trades and readings come to for each participant, and what of that really flowed."""

from collections.abc import Collection, Mapping

import numpy as np

from clearing import charges as kinds
from clearing.charges import Charges, reading_charges, trade_charges
from clearing.outcomes import planned_benefits, reading_gains
from clearing.postings import local_wh
from clearing.readings import utility_cost
from clearing.sharing import shared_wheeling
from clearing.tables import Deviations, PostedReadings, Trades
from clearing.terms import Terms
from clearing.units import Ints, sum_by
from ledger.market.events import SlotMetered
from peerwatt.books.records import Energies, add_charge


def trade_energies(trades: Trades, terms: Terms) -> dict[int, Energies]:
    found = {who: Energies(benefit) for who, benefit in planned_benefits(trades, terms).items()}
    _add_charges(found, "charges", trade_charges(trades, terms))
    return found


def reading_energies(
    events: Collection[SlotMetered], trades: Trades, terms: Terms
) -> dict[int, Energies]:
    """The events are of one day, under these terms."""
    read, prices = joined(events), {event.slot: event.price or 0 for event in events}
    gains = read.gain if isinstance(read, PostedReadings) else np.zeros_like(read.slot)
    columns = (reading_gains(read, terms), gains, read.import_wh, read.export_wh)
    benefit, gain, imported, exported = (sum_by(read.participant, column) for column in columns)
    found = {who: Energies(benefit[who], gain[who], imported[who], exported[who]) for who in gain}
    _add_charges(found, "charges", reading_charges(read, prices, terms))
    _add_charges(found, "undone", _undone_charges(read, prices, trades, terms))
    return found


def joined(events: Collection[SlotMetered]) -> Deviations:
    tables = [event.deviations for event in events]
    return type(tables[0]).join(tables)


def _add_charges(found: dict[int, Energies], to: str, charged: Mapping[str, Charges]) -> None:
    for kind, charges in charged.items():
        energy = sum_by(charges.participant, abs(charges.wh))
        for who, owed in sum_by(charges.participant, charges.owed).items():
            add_charge(getattr(found[who], to), kind, energy[who], owed)


def _undone_charges(
    read: Deviations, prices: Mapping[int, int], trades: Trades, terms: Terms
) -> dict[str, Charges]:
    """The part of each kind of charge that is for making a trade and undoing it.

    A sale that is not delivered is bought back, from neighbours and then from the utility,
    and a purchase that is not used is sold back.
    """
    position = read.net_wh - read.deviation_wh
    rows = np.flatnonzero(position != _up_to(position, read.net_wh))
    if not len(rows):
        return {}
    read, position = read.take(rows), position[rows]
    who, slot, none = read.participant, read.slot, np.zeros_like(rows)
    undone = position - _up_to(position, read.net_wh)
    shared = _up_to(read.shared_wh, -undone)
    rest = -undone - shared
    price = np.array([prices[each] for each in slot.tolist()], np.int64)

    traded = trade_charges(trades, terms)
    size = 1 + int(traded[kinds.WHEELING].participant.max())
    sums = np.zeros((2, size, terms.slot_count), np.int64)
    for kind, charges in traded.items():
        slots = np.resize(trades.slot, len(charges))
        np.add.at(sums[int(kind == kinds.WHEELING)], (charges.participant, slots), charges.owed)
    # In two steps, as money times energy outgrows an int64.
    for_each_wh, left = np.divmod(sums[:, who, slot], abs(position))
    energy, wheeling = for_each_wh * abs(undone) + left * abs(undone) // abs(position)

    parts = {
        kinds.BOUGHT: (undone > 0, undone, energy),
        kinds.SOLD: (undone < 0, undone, energy),
        kinds.WHEELING: (wheeling != 0, none, wheeling),
        kinds.SHARED_IN: (shared > 0, shared, shared * price),
        kinds.SHARED_OUT: (shared < 0, shared, shared * price),
        kinds.SHARING_WHEELING: (shared != 0, none, shared_wheeling(slot, shared, terms)),
        kinds.FROM_UTILITY: (rest > 0, rest, utility_cost(rest, slot, terms)),
        kinds.TO_UTILITY: (rest < 0, rest, utility_cost(rest, slot, terms)),
    }
    return {kind: Charges(who, wh, owed).take(its) for kind, (its, wh, owed) in parts.items()}


def local_beyond_trades(read: Deviations) -> int:
    """What one slot's readings add to the energy between neighbours, or take from it.

    Energy counts where one meter gave it and another took it. A trade with no reading counts.
    """
    local, position = local_wh(read), read.net_wh - read.deviation_wh
    return min(
        int((np.maximum(side * local, 0) - np.maximum(side * position, 0)).sum())
        for side in (1, -1)
    )


def _up_to(wh: Ints, bound: Ints) -> Ints:
    return np.clip(wh, np.minimum(bound, 0), np.maximum(bound, 0))
