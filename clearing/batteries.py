"""Batteries behind the members' meters, for studies. They look no further than the present slot."""

from dataclasses import dataclass

import numpy as np

from clearing.units import Bools, Floats, Ints, running_shares


@dataclass(frozen=True, eq=False)
class Batteries:
    """Indexed by participant. One with no battery has a capacity of 0."""

    capacity_wh: Ints
    slot_wh: Ints
    """The most that can go in or out in one slot, as the meter sees it."""
    round_trip: Floats
    """The share that comes back. Charging and discharging each keep its square root."""


def run_batteries(
    batteries: Batteries, stored_wh: Floats, net_wh: Ints, present: Bools, follow: Bools
) -> tuple[Ints, Floats]:
    """What each battery adds to `net_wh[participant, slot]`, and what each holds at the end.

    Each serves its own home first. In the slots of `follow` they then cancel what they can of the
    feeder's net flow, pro rata to the room that each has left. Without a reading one stands idle.
    """
    one_way = np.sqrt(batteries.round_trip)
    power = present.T * batteries.slot_wh
    flows = np.zeros_like(power)
    for slot, net in enumerate(net_wh.T):
        room = ((batteries.capacity_wh - stored_wh) / one_way).astype(np.int64)
        most = np.minimum(room, power[slot])
        least = -np.minimum((stored_wh * one_way).astype(np.int64), power[slot])
        flow = np.minimum(np.maximum(-net, least), most)
        if follow[slot]:
            left = int((net + flow).sum())
            flow += -_spread(left, flow - least) if left > 0 else _spread(-left, most - flow)
        flows[slot] = flow
        stored_wh = stored_wh + np.where(flow > 0, flow * one_way, flow / one_way)
    return flows.T, stored_wh


def _spread(wh: int, room: Ints) -> Ints:
    """`wh`, or as much of it as fits, in proportion to `room`."""
    running = np.cumsum(room)
    if running[-1] <= wh:
        return room
    return np.diff(running_shares(running, wh, int(running[-1])), prepend=0)
