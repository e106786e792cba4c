"""Reads take turns and give way. How much that saves is for benchmarks/readers.py."""

import tarfile
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest

from ledger.chains.pauses import pausing_with
from ledger.folder import open_ledger
from ledger.hex import from_hex, to_hex
from peerwatt.server import turns
from peerwatt.server.guards import RequestLimits
from peerwatt.server.turns import MOST_LONG_READS, Lane, Overloaded, Read, Turns
from tests.peerwatt.server.markets import client_of, copy_of
from tests.project.format_fixtures import FORMATS


def queued(pool, lane, work, reads):
    """Returns once all of them wait in the lane."""
    futures = [pool.submit(work, read) for read in reads]
    while len(lane._waiting) < len(reads):
        threading.Event().wait(0.001)
    return futures


@pytest.fixture
def held(monkeypatch):
    """A lane, and the read that has its turn."""
    monkeypatch.setattr(turns, "_LEASE_SECONDS", 60)
    lane = Turns().calls
    lane.take(holder := Read(lane))
    return lane, holder


def test_the_least_served_read_goes_first(held):
    (lane, holder), order = held, []

    def work(read):
        read.pause()
        order.append(read)
        read.end()

    long, fresh = Read(lane, spent=5), Read(lane)
    with ThreadPoolExecutor(2) as pool:
        queued(pool, lane, work, [long, fresh])
        assert order == []
        holder.end()
    assert order == [fresh, long]


@pytest.mark.parametrize(("spent", "rests"), [(0, False), (1, True)])
def test_a_reader_alone_rests_for_a_write_only_after_a_long_read(spent, rests):
    lane = Lane(0.025, 4, is_needed=lambda: True)
    lane.take(read := Read(lane, spent=spent))
    read.since -= 0.2
    read.end()
    assert (lane._seconds_closed() > 0) == rests


def test_the_costliest_of_too_many_long_reads_is_dropped(held):
    lane, holder = held
    with ThreadPoolExecutor(MOST_LONG_READS) as pool:
        reads = [Read(lane, spent=1) for _ in range(MOST_LONG_READS)]
        futures = queued(pool, lane, lambda read: (read.pause(), read.end()), reads)
        try:
            with pytest.raises(Overloaded):
                lane.take(Read(lane, spent=2))
        finally:
            holder.end()
    assert not any(future.exception() for future in futures)


def test_a_long_call_pauses_with_the_chain_unlocked_and_keeps_its_answer(eventful, tmp_path):
    with open_ledger(copy_of(eventful, tmp_path)) as ledger, ThreadPoolExecutor(1) as other:
        market, pauses, heads = ledger.market, count(), []
        plain = market.accounts(1, 21)[:20]  # the same call again would not be run

        def pause():
            if next(pauses) % 20 == 19:
                heads.append(other.submit(market.chain.head).result(timeout=30))

        with pausing_with(pause):
            assert market.accounts(1, 20) == plain
    assert heads


def test_the_costliest_read_is_answered_whole(tmp_path):
    """Release 0.1.0 answers this too. At 1,200 accounts both run out of gas."""
    with tarfile.open(FORMATS / "ledger-1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    with open_ledger(tmp_path / "ledger") as ledger:
        market = ledger.market
        call = {"to": market.address, "data": to_hex(market.encode("standings", 1, 1100))}
    with client_of(tmp_path / "ledger") as client:
        answer = client.post("/api/v1/rpc", json={"method": "eth_call", "params": [call]}).json()
    # An array is its offset, then its length.
    assert int.from_bytes(from_hex(answer["result"])[32:64]) == 1100


def test_readers_do_not_use_up_a_writers_allowance(eventful, tmp_path):
    send = {"id": 1, "method": "eth_sendRawTransaction", "params": ["0x00"]}
    with client_of(
        copy_of(eventful, tmp_path), limits=RequestLimits(burst=1, per_second=0.001)
    ) as client:
        for path in ("/api/v1/market", "/api/v1/door"):
            assert [client.get(path).status_code for _ in range(2)] == [200, 429]
        assert "not a signed transaction" in client.post("/api/v1/rpc", json=send).text
