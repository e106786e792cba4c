"""SIGKILL at seeded random moments, many wallets at once, and a disk that fills."""

import json
import random
import signal
import threading
import time
from contextlib import ExitStack, suppress
from dataclasses import replace
from datetime import date, timedelta
from itertools import count

from clearing.tables import BUY, SELL, Orders
from ledger.errors import NodeUnreachable
from ledger.folder import open_ledger
from ledger.formats.members import SignedRegistration
from ledger.formats.offers import OfferReceipt, SignedOffer
from ledger.market.events import OfferAccepted, ProceedsPaid, SlotSettled
from ledger.market.members import register
from ledger.market.money import deposit, mint
from ledger.market.offers import sign_offer
from ledger.market.refusals import Stage
from ledger.market.signatures import Registration
from peerwatt.roles.offers.delivery import deliver_offer
from peerwatt.roles.session.served import DoorClient
from tests.paths import ROOT
from tests.pilot import signer
from tests.processes import PATIENCE, apart, started

EXAMPLES = ROOT / "examples"
SLOTS = range(40, 52)


def signed(domain, state, who, nonce):
    side, price = (SELL, 3_000_000) if who == "Sun" else (BUY, 5_000_000)
    orders = Orders.from_rows([(0, slot, side, 500, price) for slot in SLOTS])
    bound_to = (domain, state.terms, state.terms_hash)
    return SignedOffer.of(*bound_to, sign_offer(signer(who), *bound_to, orders, nonce))


def require_kept(market, receipts):
    accepted = {event.log.block_hash.hex(): event for event in market.events([OfferAccepted])}
    for receipt in receipts:
        assert receipt.offer.is_in(accepted[receipt.block_hash[2:]])


def offers_until_killed(pilot, day, pause):
    """Two wallets keep replacing their offers. Returns every receipt that they were given."""
    receipts, flowing = [], threading.Event()
    with pilot.served() as server:

        def wallet(who):
            with suppress(NodeUnreachable):
                door = DoorClient(server.url, PATIENCE)
                state = door.market.day(day)
                for nonce in count(1):
                    receipts.append(door.submit(signed(door.market.domain, state, who, nonce)))
                    flowing.set()

        wallets = [threading.Thread(target=wallet, args=(who,)) for who in ("Sun", "Baan")]
        for thread in wallets:
            thread.start()
        assert flowing.wait(PATIENCE)
        time.sleep(pause)
        server.kill()
        for thread in wallets:
            thread.join()
    return receipts


def test_twenty_kills_lose_no_offer_and_pay_nothing_twice(blank):
    chance, pilot = random.Random(3), blank.create()
    pilot.admit("Sun", "--sells")
    pilot.admit("Baan", deposit=1000)
    days = [date(2027, 3, 2) + timedelta(days=offset) for offset in range(10)]
    receipts, stages = [], []
    for day in days:
        pilot.do("operator", "market", "open")
        receipts += offers_until_killed(pilot, day, chance.uniform(0, 0.4))
        with open_ledger(pilot.ledger, write=True) as ledger:
            market = ledger.market
            require_kept(market, receipts)
            for who in ("Sun", "Baan"):
                offer = signed(market.domain, market.day(day), who, 10**6)
                deliver_offer(market, signer(who), offer)
            market.chain.set_time(market.day(day).terms.gate)

        with started("oracle", "settle", *pilot.key("oracle"), *pilot.at) as oracle:
            oracle.wait_for(chance.choice(["Loading", "Settling", "Releasing"]))
            time.sleep(chance.uniform(0, 0.04))
        with open_ledger(pilot.ledger) as ledger:
            stages.append(ledger.market.day(day).stage)
        assert "settled and closed" in pilot.do("oracle", "oracle", "settle", "--date", day).out

    assert {Stage.CLEARING, Stage.PAYING} & set(stages), "no kill fell inside a settlement"
    with open_ledger(pilot.ledger) as ledger:
        require_kept(ledger.market, receipts)
        settled = [(event.day, event.slot) for event in ledger.market.events([SlotSettled])]
        assert settled == [(day, slot) for day in days for slot in SLOTS]
        assert [event.day for event in ledger.market.events([ProceedsPaid])] == days
    # 60 kWh at 4, with 0.2 of wheeling shared, and the whole fee of 10.
    free = {account["name"]: account["free"] for account in pilot.show()["accounts"]}
    assert free == {"Baan": "754", "Sun": "224", "utility": "22", "operator": "0", "oracle": "0"}
    assert pilot.peerwatt("audit", pilot.ledger).status == 0


def test_a_run_killed_again_and_again_ends_as_one_left_alone(tmp_path, peerwatt):
    chance = random.Random(5)
    run = ["run", EXAMPLES / "orders.csv", "--meters", EXAMPLES / "readings.csv"]
    run += ["--date", "2027-03-02", "--json", "--ledger"]
    steps = ["Deploying", "Registering", "Depositing", "Relaying", "Loading", "Settling slots"]
    steps += ["Releasing", "Signing readings", "Settling readings", "Releasing"]
    statuses = []
    for step in steps:
        for longest in (0.03, 0.1):
            with started(*run, tmp_path / "killed") as command:
                command.wait_for(step, may_end=True)
                time.sleep(chance.uniform(0, longest))
                command.kill()
                statuses.append(command.status)
    assert set(statuses) <= {0, -signal.SIGKILL} and statuses.count(-signal.SIGKILL) >= 5

    def result(name):
        finished = peerwatt(*run, tmp_path / name)
        assert finished.status == 0, finished.err
        return json.loads(finished.out), finished.err

    fields = ("slots", "efficiency", "participants")
    killed, whole = result("killed")[0], result("whole")[0]
    assert [killed[name] for name in fields] == [whole[name] for name in fields]
    balances = []
    for name in ("killed", "whole"):
        with open_ledger(tmp_path / name) as ledger:
            balances.append([replace(one, key="") for one in ledger.market.participants()])
    assert balances[0] == balances[1]
    assert "already done" in result("killed")[1]
    assert peerwatt("audit", tmp_path / "killed").status == 0


def test_twenty_wallets_at_once_lose_nothing(pilot):
    names, operator = [f"home{number}" for number in range(1, 21)], signer("operator")
    with open_ledger(pilot.ledger, write=True) as ledger:
        market = ledger.market
        forms = [Registration(signer(name).address, name, 12, 20_000, False) for name in names]
        signed_forms = [
            SignedRegistration.sign(signer(form.name), market.domain, form).registration
            for form in forms
        ]
        register(market, operator, signed_forms)
        mint(market, operator, operator.address, 20 * 10**11)
        deposit(market, operator, dict.fromkeys(range(3, 23), 10**11))

    with pilot.served(), ExitStack() as stack:
        wallets = []
        for number, name in enumerate(names, start=1):
            orders = pilot.orders(f"12:00,buy,{number / 10},5", name=f"{name}.csv")
            submit = ["wallet", "submit", orders, "--json", *pilot.key(name), *pilot.at]
            wallets.append(stack.enter_context(started(*submit)))
        assert [wallet.status for wallet in wallets] == [0] * 20, [one.err for one in wallets]
        receipts = [OfferReceipt.from_bytes(wallet.out.encode(), "output") for wallet in wallets]

    assert sorted(receipt.arrival for receipt in receipts) == list(range(1, 21))
    with open_ledger(pilot.ledger) as ledger:
        require_kept(ledger.market, receipts)
        locks = [account.locked for account in ledger.market.participants()[2:]]
    assert locks == [number * 510_000_000 for number in range(1, 21)]


def test_a_second_writer_is_refused_and_a_reader_is_not(pilot):
    folder = list(pilot.at)
    with pilot.served():
        pilot.at = folder
        for refusal in (
            pilot.refused("Baan", "wallet", "withdraw", 1),
            apart("serve", pilot.ledger, "--port", 0).err,
        ):
            assert "another process is writing to the ledger" in refusal
        assert pilot.balance("Baan")["free"] == "100"


def test_a_full_disk_is_named_and_costs_nothing_that_was_acknowledged(pilot):
    size = (pilot.ledger / "chain.sqlite").stat().st_size
    orders = pilot.orders(*(f"{hour}:00,buy,0.5,5" for hour in range(24)))
    submit = ["wallet", "submit", orders, *pilot.key("Baan")]
    direct = apart(*submit, *pilot.at, file_size_limit=size)
    assert direct.status == 2
    assert "chain.sqlite: the disk failed, is full" in direct.err

    # The limit is on each file, and a new index is larger than this chain.
    with pilot.served():
        pilot.balance("Baan")
    with pilot.served(file_size_limit=size):
        assert "is full" in pilot.refused("Baan", "wallet", "submit", orders)
        assert pilot.balance("Baan")["offers"] == []
    pilot.do("Baan", "wallet", "submit", orders)
    assert pilot.balance("Baan")["locked"] == "61.2"
    assert pilot.peerwatt("audit", pilot.ledger).status == 0


def test_a_keystore_is_never_half_written(blank):
    path = blank.folder / "new.json"
    made = apart(
        "wallet", "create", "--key", path, "--password-file", blank.password, file_size_limit=300
    )
    assert made.status == 2
    assert "cannot write" in made.err and "File too large" in made.err
    assert [entry.name for entry in blank.folder.iterdir()] == ["password"]
