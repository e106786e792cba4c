"""Trades that no meter reading stands behind."""

from clearing.delivery import unread_trades
from clearing.tables import Readings, Trades
from peerwatt.audit.scene import Scene
from peerwatt.wording import counted, slot_spans


def warn_of_unread_trades(scene: Scene, trades: Trades, read: Readings) -> None:
    """`scene` names the day, and has its labels."""
    assert scene.day is not None
    for trader, slots in unread_trades(trades, read).items():
        scene.report.totals_of(scene.day).unread_trades += len(slots)
        scene.at(participant=trader).warn(
            "clearing",
            f"delivery is not verified in {counted(len(slots), 'traded slot')} with no reading: "
            + slot_spans(slots, scene.labels),
        )
