"""Ledgers that are valid as chains, and that the audit must fail by name."""

import json
import shutil
from contextlib import ExitStack
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import ledger.chains.embedded
import oracle.days
import oracle.plan
from ledger.chains.node import NodeChain
from ledger.folder import create_ledger, open_ledger
from ledger.market.days import open_day, publish_settings
from ledger.market.market import OPERATOR, ORACLE
from ledger.market.signatures import FeeTerms
from ledger.market.v1 import MarketV1
from ledger.market.versions import open_market
from oracle.grid import check
from oracle.grid.builtin import STUDY_BUSES, builtin_feeder
from oracle.plan import Grid
from oracle.settings.published import Inputs, Published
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
    Hands,
    buy,
    key,
    neighbours,
    play_monday,
    sell,
)


def findings(peerwatt, *arguments):
    result = peerwatt("audit", *arguments, "--json")
    report = json.loads(result.out)
    assert result.status == 1 and not report["passed"]
    assert report["checks"]["chain"] == "passed"
    return report["findings"]


def essentials(finding):
    return [finding[name] for name in ("check", "day", "slot", "participant", "expected", "found")]


def on_feeder(path, **keys):
    buses = [STUDY_BUSES[name] for name in ("B1", "B5", "S3")]
    return neighbours(path, Grid(builtin_feeder()), buses=buses, **keys)


def cheat_on_caps(patch, allowed_wh):
    honest = check.check_grid

    def cheating(feeder, orders, *rest, **named):
        return replace(honest(feeder, orders, *rest, **named), allowed_wh=allowed_wh(orders))

    patch.setattr(check, "check_grid", cheating)


def test_a_needless_cap_on_one_seller(peerwatt, tmp_path, monkeypatch):
    with on_feeder(tmp_path) as hands, monkeypatch.context() as patch:
        cheat_on_caps(patch, lambda orders: np.where(orders.wh == 3_000, 2_990, orders.wh))
        play_monday(hands)
        settled_at = hands.chain.head().number - 1
    (finding,) = findings(peerwatt, tmp_path)
    assert essentials(finding) == ["inputs", "2031-03-03", "12:00", "Sun", "3 kWh", "2.99 kWh"]
    assert finding["block"] == settled_at
    assert (
        f"- block {settled_at}, day 2031-03-03, slot 12:00, participant Sun: a needless cap: "
        "the grid check allows the whole order\n  expected 3 kWh\n  found    2.99 kWh\n"
    ) in peerwatt("audit", tmp_path).out


def test_a_missing_cap(peerwatt, tmp_path, monkeypatch):
    with on_feeder(tmp_path) as hands, monkeypatch.context() as patch:
        cheat_on_caps(patch, lambda orders: orders.wh)
        hands.offer(MONDAY, {ANN: [buy(NOON, 1_000)], SUN: [sell(NOON, 100_000)]})
        hands.settle(MONDAY)
    (finding,) = findings(peerwatt, tmp_path)
    assert "a cap is missing" in finding["message"]
    assert (finding["participant"], finding["found"]) == ("Sun", "100 kWh")


def test_a_cap_in_a_market_with_no_feeder_has_no_tolerance(peerwatt, tmp_path, monkeypatch):
    honest = oracle.days.plan_day

    def cheating(settings, terms, orders, *rest, **more):
        return honest(
            settings, terms, replace(orders, wh=orders.wh - (orders.wh == 3_000)), *rest, **more
        )

    monkeypatch.setattr(oracle.days, "plan_day", cheating)
    with neighbours(tmp_path) as hands:
        play_monday(hands)
    (finding,) = findings(peerwatt, tmp_path)
    assert essentials(finding)[3:] == ["Sun", "3 kWh", "2.999 kWh"]


def overcharge_bob(monkeypatch, extra):
    honest = oracle.plan.wheeling_rates
    monkeypatch.setattr(
        oracle.plan,
        "wheeling_rates",
        lambda *given: honest(*given) + extra * (given[2].buyer == BOB),
    )


@pytest.mark.parametrize(("extra", "found"), [(1, "0.198001"), (-198_000, "0")])
def test_a_rate_that_does_not_follow_from_the_tariff(peerwatt, tmp_path, monkeypatch, extra, found):
    overcharge_bob(monkeypatch, extra)
    with neighbours(tmp_path, max_wheeling="0.5") as hands:
        play_monday(hands)
    (finding,) = findings(peerwatt, tmp_path)
    assert essentials(finding) == ["inputs", "2031-03-03", "12:00", "Bob", "0.198", found]
    assert "wheeling rate of its trade with Sun" in finding["message"]


@pytest.mark.parametrize(("extra", "count"), [(10, 0), (11, 1)])
def test_a_rate_by_distance_has_its_tolerance(tmp_path, monkeypatch, extra, count):
    overcharge_bob(monkeypatch, extra)
    with on_feeder(tmp_path, wheeling="distance-mw-mile") as hands:
        play_monday(hands)
    assert [finding.participant for finding in audit_folder(tmp_path).findings] == ["Bob"] * count


@pytest.mark.parametrize("chain", ["embedded", "anvil"])
def test_a_modified_contract_is_named_and_so_is_what_it_took(
    peerwatt, tmp_path, monkeypatch, chain
):
    released = MarketV1.compiled()
    # PUSH2 10,000 becomes PUSH2 9,000, so every share in basis points comes out too large.
    patched = released.bytecode.replace(bytes.fromhex("612710"), bytes.fromhex("612328"))
    assert patched != released.bytecode
    modified = replace(released, bytecode=patched)
    with ExitStack() as stack:
        url = chain == "anvil" and stack.enter_context(running_anvil("--timestamp", START)).url
        with monkeypatch.context() as patch:
            patch.setattr(MarketV1, "compiled", lambda *_: modified)
            with neighbours(tmp_path, node=NodeChain(url) if url else None, wheeling="0") as hands:
                play_monday(hands)
        result = peerwatt("audit", tmp_path, "--json", *(["--rpc", url] if url else []))
    assert result.status == 1
    last_of = {finding["check"]: finding for finding in json.loads(result.out)["findings"]}
    code, fee = last_of["code"], last_of["funds"]
    assert code["block"] == 2
    assert "not that of a released Peerwatt contract" in code["message"]
    # Sun sold 3 kWh at 3.5 and 1 at 3.7391, and paid a ninth of that in place of a tenth.
    assert essentials(fee) == ["funds", "2031-03-03", None, "Sun", "1.42391", "1.582122222"]


def test_the_released_code_over_storage_that_another_constructor_wrote(peerwatt, tmp_path, monday):
    with open_ledger(monday) as honest:
        runtime = honest.market.chain.code(honest.market.address)
    # SSTORE(9, 1), then return the code that follows these 15 bytes.
    init = bytes.fromhex(f"600160095561{len(runtime):04x}80600f5f395ff3")

    def deploy(chain):
        market = open_market(chain, chain.send(key("operator"), None, init + runtime).created)
        assert chain.code(market.address) == runtime
        return market

    create_ledger(tmp_path, deploy, simulated=True, genesis_time=1)
    assert "not deployed by the init code" in findings(peerwatt, tmp_path)[0]["message"]


@pytest.fixture(scope="module")
def histories(tmp_path_factory):
    """`true`, and then `rebuilt` without Bob's offer and `cut` before any, from the same start."""
    folder = tmp_path_factory.mktemp("histories")
    with neighbours(folder / "true") as hands:
        shutil.copytree(folder / "true", folder / "rebuilt")
        shutil.copytree(folder / "true", folder / "cut")
        for owner, rows in OFFERS.items():
            receipt = hands.offer(MONDAY, {owner: rows})[owner]
            (folder / f"{owner}.json").write_bytes(receipt.to_bytes())
        hands.settle(MONDAY)
        head = "0x" + hands.chain.head().hash.hex()
    with open_ledger(folder / "rebuilt", write=True) as rebuilt:
        again = Hands(rebuilt, hands.settings)
        for owner, rows in OFFERS.items():
            again.offer(MONDAY, {} if owner == BOB else {owner: rows})
        again.settle(MONDAY)
    return folder, head


def test_a_history_rebuilt_without_one_offer(peerwatt, histories):
    folder, head = histories
    receipts = [f"--receipt={folder}/{owner}.json" for owner in (ANN, BOB, SUN)]
    true = peerwatt("audit", folder / "true", "--expect-head", head, *receipts, "--json")
    assert true.status == 0 and json.loads(true.out)["checks"]["history"] == "passed"
    assert peerwatt("audit", folder / "rebuilt").status == 0

    bob, sun = findings(peerwatt, folder / "rebuilt", *receipts)
    assert essentials(bob) == [
        "history",
        "2031-03-03",
        None,
        "Bob",
        "its offer with nonce 2",
        "none",
    ]
    assert "history was rewritten" in sun["message"]
    assert sun["expected"].startswith("arrival 3") and sun["found"].startswith("arrival 2")


@pytest.mark.parametrize("history", ["rebuilt", "cut"])
def test_an_expected_head_that_is_gone(peerwatt, histories, history):
    folder, head = histories
    (finding,) = findings(peerwatt, folder / history, "--expect-head", head)
    assert (finding["check"], finding["expected"]) == ("history", head)


def test_an_expected_head_vouches_only_for_what_came_before(peerwatt, histories):
    folder, _ = histories
    receipt = json.loads((folder / f"{SUN}.json").read_text())
    result = peerwatt("audit", folder / "true", "--expect-head", receipt["block_hash"])
    assert result.status == 0 and "does not vouch for the 4 blocks since" in result.out


def test_a_history_begun_afresh_is_another_market(peerwatt, histories, monday):
    folder, _ = histories
    flags = "--receipt", folder / f"{ANN}.json", "--chain-id", 1, "--address", key("x").address
    assert [finding["message"].split()[-1] for finding in findings(peerwatt, monday, *flags)] == [
        "id",
        "market",
        "market",
    ]


def test_a_forged_receipt_is_bad_input(peerwatt, histories, tmp_path):
    folder, _ = histories
    receipt = json.loads((folder / f"{BOB}.json").read_text())
    receipt["offer"]["message"]["orders"][0]["wattHours"] += 1
    (tmp_path / "forged.json").write_text(json.dumps(receipt))
    result = peerwatt("audit", folder / "true", "--receipt", tmp_path / "forged.json")
    assert result.status == 2 and "not signed by the participant" in result.err


@pytest.mark.parametrize(
    ("inputs", "words"),
    [
        (b"[" * 100_000, "are not JSON"),
        (b'{"format": 99}', "have format 99"),
        (Inputs(DAYS[1], None, None, None).to_bytes(), "the day that the inputs name is wrong"),
        (Inputs(MONDAY, bytes(32), None, None).to_bytes(), "the feeder that the inputs name"),
    ],
    ids=["nested", "newer", "day", "feeder"],
)
@pytest.mark.usefixtures("no_collection")
def test_inputs_that_are_not_the_days(peerwatt, tmp_path, inputs, words):
    with neighbours(tmp_path) as hands:
        hands.offer(MONDAY, OFFERS)
        hands.settle_first_slot(MONDAY, inputs)
    (finding,) = findings(peerwatt, tmp_path)
    assert words in finding["message"] and finding["day"] == "2031-03-03"


@pytest.mark.parametrize(
    ("background", "words"),
    [({"format": 1, "buses": 7}, "cannot be read"), (None, "the feeder {} is missing")],
)
def test_a_grid_that_cannot_be_checked_again(peerwatt, tmp_path, background, words):
    with on_feeder(tmp_path) as hands:
        feeder = (
            hands.documents.put(hands.grid.feeder.document) if background else hands.grid.digest
        )
        hands.offer(MONDAY, OFFERS)
        hands.settle_first_slot(MONDAY, Inputs(MONDAY, feeder, background, None).to_bytes())
    (finding,) = findings(peerwatt, tmp_path)
    assert words.format(feeder.hex()) in finding["message"]


def test_inputs_that_were_lost_or_altered(peerwatt, tmp_path, monday):
    shutil.copytree(monday, tmp_path / "ledger")
    (document,) = (tmp_path / "ledger" / "inputs").iterdir()
    document.write_bytes(document.read_bytes() + b" ")
    (finding,) = findings(peerwatt, tmp_path / "ledger")
    assert f"{document.stem} is missing" in finding["message"]
    exported = peerwatt("export", tmp_path / "ledger", tmp_path / "export.jsonl")
    assert exported.status == 0 and document.stem in exported.err
    assert findings(peerwatt, tmp_path / "export.jsonl") == [finding]


def test_an_operator_who_departs_from_its_settings(peerwatt, tmp_path):
    with neighbours(tmp_path) as hands:
        market, operator = hands.market, hands.keys[OPERATOR]
        open_day(market, operator, replace(hands.settings.terms(DAYS[1]), max_rate=900_000))
        published = Published(replace(hands.settings, metered=True))
        publish_settings(
            market, operator, published.to_bytes(), FeeTerms(9_000 * BAHT, False, 1_000)
        )
        publish_settings(market, operator, b"\x1b[2J", FeeTerms())
        hands.open(DAYS[2])
    assert [
        (one["message"], one["expected"], one["found"]) for one in findings(peerwatt, tmp_path)
    ] == [
        ("the term max_rate is wrong", "0.198", "0.9"),
        ("the connection fee is wrong", "8500 at 10% of proceeds", "9000 at 10% of proceeds"),
        ("the published settings cannot be read: the published settings are not JSON", None, None),
        ("the day opened with no settings to check it against", None, None),
        ("the setting metered is wrong", "False", "True"),
    ]


@pytest.mark.parametrize(("seconds_early", "slots"), [(0, []), (1, ["23:45"]), (86_400, ["00:00"])])
def test_readings_of_the_future_on_a_real_clock(tmp_path, monkeypatch, seconds_early, slots):
    clock = SimpleNamespace(time=lambda: 0)
    monkeypatch.setattr(ledger.chains.embedded, "time", clock)
    with neighbours(tmp_path, simulated=False, metered=True) as hands:
        terms = hands.settings.terms(MONDAY)
        clock.time = lambda: terms.gate
        oracle.days.settle_day(hands.market, hands.keys[ORACLE], MONDAY, hands.documents)
        clock.time = lambda: terms.start + 86_400 - seconds_early
        hands.meter(MONDAY, [])
    found = [(finding.message, finding.slot) for finding in audit_folder(tmp_path).findings]
    assert found == [("readings were taken too early", slot) for slot in slots]


def test_a_name_cannot_drive_the_terminal(peerwatt, tmp_path, monkeypatch):
    monkeypatch.setattr(oracle.plan, "wheeling_rates", lambda *given: np.zeros(1, np.int64))
    with neighbours(tmp_path) as hands:
        hands.join("\x1b[2J\x9b\u202e\nAudit passed", sells=True)
        hands.offer(MONDAY, {ANN: [buy(NOON, 1)], 4: [sell(NOON, 1)]})
        hands.settle(MONDAY)
    text = peerwatt("audit", tmp_path).out
    assert r"\x1b[2J\x9b\u202e\nAudit passed" in text
    for output in (text, peerwatt("audit", tmp_path, "--json").out):
        assert output.replace("\n", "").isprintable()
