"""No honest ledger fails, whatever its people get up to."""

import json
import random
import threading
from contextlib import suppress

import pytest

from ledger.chains.node import NodeChain
from ledger.errors import Reverted
from ledger.folder import open_ledger
from ledger.market.days import close_day, void_day
from ledger.market.market import OPERATOR, ORACLE, UTILITY
from ledger.market.money import collect, mint
from oracle.settings.published import Published
from oracle.settings.settings import Settings
from peerwatt.audit.report import SIMULATED
from peerwatt.audit.sources import audit_folder
from tests.anvil import running_anvil
from tests.peerwatt.audit.ledgers import (
    ANN,
    BAHT,
    BOB,
    DAYS,
    MONDAY,
    NOON,
    OFFERS,
    START,
    SUN,
    buy,
    key,
    neighbours,
    new_market,
    play_monday,
    sell,
)


def audited(peerwatt, *arguments):
    result = peerwatt("audit", *arguments, "--json")
    report = json.loads(result.out)
    assert (result.status, report["passed"], report["findings"]) == (0, True, [])
    return report


def play_week(hands):
    """Sun delivers half, a newcomer runs into debt, keys change and two days are abandoned."""
    market, chain = hands.market, hands.chain
    monday, tuesday, wednesday, thursday, friday = DAYS[:5]
    hands.offer(monday, {ANN: [buy(NOON, 9_000)], BOB: [buy(NOON, 90_000)]})
    hands.change_key(ANN)
    play_monday(hands)

    hands.join("Late")
    hands.join("Bob", sells=True)
    hands.open(tuesday)
    hands.offer(tuesday, OFFERS | {BOB: [sell(NOON, 500)]})
    hands.offer(tuesday, {BOB: []})
    hands.change_key(ORACLE)
    hands.settle_first_slot(tuesday)
    hands.change_key(UTILITY)
    hands.meter(monday, [(ANN, NOON, 0, 700), (SUN, NOON, 0, 1_500)])
    chain.set_time(market.day(tuesday).terms.settle_by + 1)
    void_day(market, hands.keys[ANN], tuesday)
    hands.meter(tuesday, [(4, 0, 9_000, 0), (SUN, NOON + 1, 0, 50_000)])
    hands.deposit({4: 10 * BAHT, UTILITY: 200 * BAHT})
    collect(market, hands.keys[ANN], [ANN, SUN, 4])
    market.withdraw(hands.keys[SUN], BAHT)

    hands.open(wednesday)
    hands.offer(wednesday, OFFERS)
    chain.set_time(market.day(wednesday).terms.settle_by + 1)
    void_day(market, hands.keys[BOB], wednesday)
    hands.open(thursday)
    hands.open(friday)
    hands.offer(thursday, OFFERS)
    hands.offer(friday, OFFERS)
    hands.settle_first_slot(thursday)
    chain.set_time(market.day(wednesday).terms.read_by + 1)
    close_day(market, hands.keys[BOB], wednesday)


def assert_week(report):
    assert report["counts"] == {
        "participants": 4,
        "days": 5,
        "offers": 17,
        "slots": 4,
        "trades": 6,
        "caps": 0,
        "readings": 4,
    }
    assert report["funds"] == "409"
    assert {
        "Voided after the settlement deadline: 2 days.",
        "Paid out with readings missing, so delivery is not verified: 1 day.",
        "Still being settled, and checked so far: 1 day.",
        "Still open and not yet settled, and checked so far: 1 day.",
    } <= set(report["notes"])


def test_a_week_passes_as_a_folder_and_as_an_export(peerwatt, tmp_path):
    with neighbours(tmp_path / "ledger", metered=True) as hands:
        play_week(hands)
    report = audited(peerwatt, tmp_path / "ledger")
    assert_week(report)
    assert peerwatt("export", tmp_path / "ledger", tmp_path / "week.jsonl").status == 0
    assert audited(peerwatt, tmp_path / "week.jsonl") == report


def test_a_week_on_anvil_passes_and_says_what_it_took_from_the_node(peerwatt, tmp_path):
    ledger = tmp_path / "ledger"
    with running_anvil("--timestamp", START) as anvil:
        with neighbours(ledger, node=NodeChain(anvil.url), metered=True) as hands:
            earlier = hands.chain.head().hash.hex()
            (tmp_path / "receipt").write_bytes(hands.offer(MONDAY, OFFERS)[SUN].to_bytes())
            snapshot = anvil.rpc("evm_snapshot")
            lost = hands.offer(MONDAY, {BOB: []})[BOB]
            (tmp_path / "lost").write_bytes(lost.to_bytes())
            anvil.rpc("evm_revert", snapshot)
            play_week(hands)
        bare = "--rpc", anvil.url, "--address", hands.market.address
        kept = "--expect-head", earlier, "--receipt", tmp_path / "receipt"

        report = audited(peerwatt, *bare, "--inputs", ledger / "inputs", *kept)
        report["notes"].append(SIMULATED)
        assert audited(peerwatt, ledger, "--rpc", anvil.url, *kept) == report
        report["counts"]["offers"] -= len(OFFERS)
        assert_week(report)
        assert report["checks"] == dict.fromkeys(report["checks"], "passed") | {
            "chain": "not checked"
        }
        assert "taken from the node" in report["notes"][0]

        without_inputs = peerwatt("audit", *bare)
        assert without_inputs.status == 1
        assert "is missing" in without_inputs.out and "--inputs DIR" in without_inputs.out
        dropped = "--expect-head", lost.block_hash, "--receipt", tmp_path / "lost"
        rewritten = peerwatt("audit", ledger, "--rpc", anvil.url, *dropped)
        assert rewritten.status == 1 and "FAILED with 2 findings" in rewritten.out
        token = peerwatt("audit", "--rpc", anvil.url, "--address", hands.market.token.address)
        assert token.status == 2 and "is not a Peerwatt market" in token.err

    export = peerwatt("export", ledger, tmp_path / "export.jsonl")
    assert export.status == 2 and "audit --rpc" in export.err
    assert not (tmp_path / "export.jsonl").exists()


@pytest.mark.parametrize(
    ("seed", "keys"),
    [
        (1, {"metered": True, "connection_fee": "3", "fee_share_percent": "33.33"}),
        (2, {"pricing": "pay-as-bid", "floor": "0", "wheeling": "1.000001", "connection_fee": "0"}),
        (3, {"metered": True, "fee_from_deposit": True, "connection_fee": "5"}),
    ],
)
def test_random_days_pass(tmp_path, seed, keys):
    chance, people = random.Random(seed), range(1, 6)
    with new_market(tmp_path, **keys) as hands:
        for person in people:
            hands.join(f"P{person}", sells=person > 1)
        for day in DAYS[:3]:
            hands.deposit(
                {one: chance.randrange(5 * BAHT, 30 * BAHT) for one in (*people, UTILITY)}
            )
            hands.open(day)
            floor = hands.settings.terms(day).periods[0].floor
            limits = [-1, floor, floor + 1, 3_000_001, 5_000_000]
            for _ in range(2):
                offers = {
                    person: [
                        chance.choice([buy, sell])(
                            slot, chance.randint(1, 1_500), chance.choice(limits)
                        )
                        for slot in chance.sample(range(4), chance.randint(0, 4))
                    ]
                    for person in chance.sample(people, 5)
                }
                hands.offer(day, offers)
            hands.settle(day)
            if hands.settings.metered:
                wh = [0, 1, 999, 4_000]
                hands.meter(
                    day, [(one, at, *chance.sample(wh, 2)) for one in people for at in (1, 5)]
                )
            for account in (*people, UTILITY, OPERATOR):
                with suppress(Reverted):
                    amount = hands.market.account(account).free // chance.randint(1, 4)
                    hands.market.withdraw(hands.keys[account], amount)
    report = audit_folder(tmp_path)
    assert report.findings == [] and report.counts["trades"] > 3


def test_a_capped_day_with_background_load_and_rates_by_flow_passes(peerwatt, tmp_path, examples):
    ran = peerwatt(
        *("run", examples / "sunny-orders.csv", "--ledger", tmp_path, "--json"),
        *("--feeder", "builtin", "--participants", examples / "participants.csv"),
        *("--background", examples / "background.csv", "--wheeling", "flow-mw-mile"),
    )
    report = audited(peerwatt, tmp_path)
    assert report["counts"]["caps"] == len(json.loads(ran.out)["caps"]) > 0
    assert "The background load of each slot is the oracle's word." in report["notes"]


def test_settings_hold_for_the_days_that_opened_under_them(tmp_path):
    with neighbours(tmp_path) as hands:
        hands.settings = Settings.from_dict({"wheeling": "0.5", "connection_fee": "1"})
        Published(hands.settings).publish(hands.market, hands.keys[OPERATOR])
        hands.join("Bob", sells=True)
        hands.open(DAYS[1])
        hands.offer(DAYS[1], OFFERS)
        play_monday(hands)
        hands.settle(DAYS[1])
    report = audit_folder(tmp_path)
    assert report.findings == [] and report.counts["trades"] == 6


def test_a_day_with_no_offer_and_a_day_with_no_trade_pass(tmp_path):
    with neighbours(tmp_path) as hands:
        hands.settle(MONDAY)
        hands.open(DAYS[1])
        hands.offer(DAYS[1], {ANN: OFFERS[ANN]})
        hands.settle(DAYS[1])
    report = audit_folder(tmp_path)
    assert report.passed and (report.counts["slots"], report.counts["trades"]) == (2, 0)


def test_a_suspension_stops_only_later_offers_to_sell(tmp_path):
    with neighbours(tmp_path) as hands:
        for suspended in (True, False, True):
            assert (SUN in hands.offer(MONDAY, OFFERS)) == suspended
            hands.market.send(hands.keys[OPERATOR], "suspend", SUN, suspended)
        hands.settle(MONDAY)
    report = audit_folder(tmp_path)
    assert report.passed and report.counts["trades"] == 3


def test_tokens_sent_unasked_are_a_note(tmp_path):
    with neighbours(tmp_path) as hands:
        mint(hands.market, key("operator"), hands.market.address, BAHT // 2)
    report = audit_folder(tmp_path)
    assert report.passed and report.funds == 200 * BAHT
    assert "0.5 in tokens reached the contract outside any deposit." in report.notes


def test_a_folder_is_audited_up_to_its_first_head_while_it_is_written(tmp_path):
    with neighbours(tmp_path) as hands:
        head = hands.chain.head()
        writer = threading.Thread(target=play_monday, args=[hands])

        def start_writing(step, done=0, total=0):
            if done == 1:
                writer.start()
            if done == total:
                writer.join()

        report = audit_folder(tmp_path, progress=start_writing)
        assert hands.chain.head().number > head.number
    assert report.passed and (report.head, report.head_hash) == (head.number, head.hash)


def test_an_audit_writes_nothing_to_the_folder(peerwatt, monday):
    def state():
        return {path: (path.stat().st_mtime_ns, path.stat().st_size) for path in monday.rglob("*")}

    before = state()
    result = peerwatt("audit", monday)
    assert state() == before
    with open_ledger(monday) as ledger:
        assert ledger.market.chain.head().hash.hex() in result.out
    assert result.out.endswith(
        "Audit passed: 3 participants, 1 day, 3 offers, 2 slots, 3 trades, 0 caps, 0 readings. "
        "Completeness was not checked: no signature, receipt or expected head.\n"
    )
    for note in ("is a simulation", "Peerwatt's test money", "delivery is not verified"):
        assert note in result.out
