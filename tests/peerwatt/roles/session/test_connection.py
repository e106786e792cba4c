"""Reaching a ledger folder that is damaged, or has no room."""

import sqlite3

import pytest


@pytest.mark.parametrize("name", ["chain.sqlite", "ledger.json"])
@pytest.mark.parametrize("damage", ["cut", "garbled", "missing"])
def test_a_damaged_ledger_is_named(pilot, name, damage):
    path = pilot.ledger / name
    content = path.read_bytes()
    path.unlink()
    if damage != "missing":
        half = len(content) // 2
        path.write_bytes(content[:half] + (b"\xa5" * half if damage == "garbled" else b""))
    assert "the ledger is damaged" in pilot.refused("Baan", "wallet", "withdraw", 1)


def test_a_disk_with_no_room_is_named(pilot, monkeypatch):
    connect = sqlite3.connect

    def with_no_room(*arguments, **options):
        database = connect(*arguments, **options)
        database.execute("PRAGMA max_page_count = 1")
        return database

    monkeypatch.setattr(sqlite3, "connect", with_no_room)
    orders = pilot.orders(*(f"{hour}:00,buy,0.5,5" for hour in range(24)))
    assert "the disk is full" in pilot.refused("Baan", "wallet", "submit", orders)
    assert pilot.balance("Baan")["free"] == "100"
