"""Signed history: whatever is done to a signed export or its ledger, something shows it."""

import json
import shutil
import tarfile
import time
from contextlib import closing
from hashlib import sha256

import pytest
import requests
from eth_account import Account

from ledger.chains.embedded import EmbeddedChain
from ledger.folder import open_ledger
from ledger.formats.head import SignedHead
from ledger.hex import from_hex, to_hex
from peerwatt.audit.history import compare_heads
from peerwatt.audit.sources import audit_export
from peerwatt.roles.host import Host
from tests.paths import DATA
from tests.peerwatt.audit.test_changed_exports import blocks, written
from tests.pilot import signer

UNCHECKED = "Completeness was not checked"
# 2027-03-01 09:00 in Bangkok, when the rehearsal starts.
NINE = 1_803_866_400


@pytest.fixture
def signed(blank):
    """The fixture of the formats: Baan offered, and the day was settled. Its key guards nothing.

    `before` is a copy of the ledger from before the offer, and `early.jsonl` is its export.
    """
    with tarfile.open(DATA / "formats" / "history-1.tar.xz") as archive:
        archive.extractall(blank.folder, filter="data")
    return blank


def records_of(path):
    return [json.loads(line) for line in path.read_bytes().splitlines()]


def export(pilot, name="new.jsonl"):
    finished = pilot.peerwatt("export", pilot.ledger, pilot.folder / name)
    assert finished.status == 0, finished.err
    return pilot.folder / name


def audit(pilot, source, *flags, status):
    finished = pilot.peerwatt("audit", pilot.folder / source, *flags)
    assert finished.status == status, finished.out + finished.err
    return finished.out + finished.err


def compare(pilot, one, other):
    finished = pilot.peerwatt("history", "compare", pilot.folder / one, pilot.folder / other)
    return finished.status, finished.out + finished.err


def go_back(pilot):
    shutil.rmtree(pilot.ledger)
    (pilot.folder / "before").rename(pilot.ledger)


def ended(body, head=None):
    last = blocks(body)[-1]
    return [*body, {"end": last["block"], "hash": last["hash"]} | ({"head": head} if head else {})]


def as_format_1(body):
    header = {name: value for name, value in body[0].items() if name != "signed"}
    return [header | {"peerwatt_export": 1}, *body[1:]]


def cut_after(records, number):
    later = [at for at, line in enumerate(records) if line.get("block") == number + 1]
    return records[: later[0] if later else -1]


def mined_again(records, path):
    """Each block but the first a second later, which needs no key."""
    header, body = records[0], [dict(line) for line in records[:-1]]
    first, *rest = blocks(body)
    options = {"simulated": True, "write": True, "genesis_time": first["timestamp"]}
    with closing(EmbeddedChain(path, header["chain_id"], durable=False, **options)) as chain:
        for block in rest:
            block["timestamp"] += 1
            chain.mine(block["transaction"] and from_hex(block["transaction"]), block["timestamp"])
            head = chain.head()
            block |= {"hash": to_hex(head.hash), "state_root": to_hex(head.state_root)}
    return body


def forged_head(key, body, like, **changes):
    """Signed as docs/formats.md describes it, without the code under test."""
    last = blocks(body)[-1]
    message = {
        "block": last["block"],
        "hash": last["hash"],
        "blockTime": last["timestamp"],
        "time": last["timestamp"],
        "covers": "0x" + sha256(written(body)).hexdigest(),
    } | changes
    kinds = ["uint64", "bytes32", "uint64", "uint64", "bytes32"]
    types = {"Head": [{"name": n, "type": kind} for n, kind in zip(message, kinds, strict=True)]}
    signature = Account.sign_typed_data(key.key, like["domain"], types, message).signature
    return like | {"message": message, "host": key.address, "signature": to_hex(signature)}


def host_key(pilot):
    (file,) = pilot.ledger.glob("host-*.key")
    return Account.from_key(json.loads(file.read_text())["private_key"])


def report_on(pilot, records):
    (pilot.folder / "changed.jsonl").write_bytes(written(records))
    return audit_export(pilot.folder / "changed.jsonl")


def test_the_stored_files_pass_and_follow_the_documented_formats(signed):
    folder, key = signed.folder, host_key(signed)
    kept = ["--receipt", folder / "receipt.json", "--head", folder / "head.json"]
    text = audit(signed, "export.jsonl", *kept, "--head", folder / "early.jsonl", status=0)
    assert "Its host signed it as complete at 2027-03-01 11:00:00 UTC.\n" in text
    assert export(signed).read_bytes() == (folder / "export.jsonl").read_bytes()
    *body, end = records_of(folder / "export.jsonl")
    assert forged_head(key, body, end["head"]) == end["head"]
    assert bytes(key.key).hex().encode() not in written([*body, end])
    receipt = json.loads((folder / "receipt.json").read_text())
    assert receipt.pop("format") == 2
    head = receipt.pop("head")
    content = json.dumps(receipt, sort_keys=True, separators=(",", ":")).encode()
    covers = "0x" + sha256(content).hexdigest()
    assert forged_head(key, cut_after(body, receipt["block"]), head, covers=covers) == head


def test_every_cut_at_the_end_of_a_block_is_caught(signed):
    records = records_of(signed.folder / "export.jsonl")
    head, last = records[-1]["head"], records[-1]["end"]
    assert last > 8
    with open_ledger(signed.ledger) as ledger:
        host = Host.of(ledger)
        served = [host.sign(ledger.market.chain.block(n)).to_dict() for n in range(last + 1)]
    for number in range(last + 1):
        body = cut_after(records, number)
        cuts = {
            "relabelled": ended(as_format_1(body)),
            "with the head that the server gives anyone": ended(body, served[number]),
            "with a stranger's": ended(body, forged_head(signer("stranger"), body, head)),
        }
        for how, cut in cuts.items():
            assert not report_on(signed, cut).passed, (number, how)
    body = cut_after(records, last - 1)
    assert not report_on(signed, ended(body, head)).passed
    assert not report_on(signed, ended(body)).passed
    assert report_on(signed, ended(body, forged_head(host_key(signed), body, head))).passed


def test_mining_it_again_is_caught(signed):
    records = records_of(signed.folder / "export.jsonl")
    body, head = mined_again(records, signed.folder / "again.sqlite"), records[-1]["head"]
    (finding,) = report_on(signed, ended(as_format_1(body))).findings
    assert "has no signed head" in finding.message
    (finding,) = report_on(signed, ended(body, forged_head(signer("x"), body, head))).findings
    assert "not signed by the host key" in finding.message
    (finding,) = report_on(signed, ended(body, head)).findings
    assert "cut or changed" in finding.message
    # The host itself can, and has then signed two histories.
    assert report_on(signed, ended(body, forged_head(host_key(signed), body, head))).passed
    status, text = compare(signed, "changed.jsonl", "export.jsonl")
    assert status == 1 and host_key(signed).address in text


def test_an_old_genuine_export_shows_its_age(signed):
    assert "complete at 2027-03-01 02:00:00 UTC" in audit(signed, "early.jsonl", status=0)
    audit(signed, "early.jsonl", "--signed-after", "2027-03-01T09:00+07:00", status=0)
    assert "too old" in audit(signed, "early.jsonl", "--signed-after", "2027-03-01T02:01", status=1)
    later = ["--head", signed.folder / "export.jsonl"]
    assert "older or cut short" in audit(signed, "early.jsonl", *later, status=1)
    assert compare(signed, "early.jsonl", "export.jsonl")[0] == 2


def test_a_host_that_drops_an_offer_has_signed_the_proof(signed):
    go_back(signed)
    signed.clock("2027-03-01T10:00")
    signed.clock("2027-03-01T11:00")
    block = json.loads((signed.folder / "receipt.json").read_text())["block"]
    signed.do(None, "history", "head", signed.folder / "same.json", "--block", block)
    assert compare(signed, "receipt.json", "same.json")[0] == 1
    assert compare(signed, "same.json", "same.json")[0] == 0
    # The true history reached a higher block no later than this one ends.
    signed.clock("2027-03-01T19:00")
    assert compare(signed, export(signed), "export.jsonl")[0] == 1
    text = audit(signed, "new.jsonl", "--receipt", signed.folder / "receipt.json", status=1)
    assert "the host signed another block here" in text and "offer is missing" in text


def test_a_backdated_block_contradicts_a_kept_head(signed):
    records = records_of(signed.folder / "export.jsonl")
    body = cut_after(records, 4)
    for wait, status in ((300, 0), (301, 1)):
        head = forged_head(host_key(signed), body, records[-1]["head"], time=NINE + wait)
        kept = signed.file("kept.json", json.dumps(head))
        text = audit(signed, "early.jsonl", "--head", kept, status=status)
        assert ("backdated" in text) == bool(status)


def test_a_strangers_head_proves_nothing_against_the_host(signed):
    *body, end = records_of(signed.folder / "export.jsonl")
    false = forged_head(signer("stranger"), body, end["head"], hash="0x" + "11" * 32)
    heads = [SignedHead.from_dict(head, "") for head in (false, end["head"])]
    assert compare_heads(*heads).result == "unknown"
    kept = signed.file("kept.json", json.dumps(false))
    assert "never names its key" in audit(signed, "export.jsonl", "--head", kept, status=1)
    kept.write_text(json.dumps(false | {"host": end["head"]["host"]}))
    status, text = compare(signed, "kept.json", "export.jsonl")
    assert status == 2 and "not signed by the key that it names" in text


def test_an_altered_receipt_is_refused(signed):
    receipt = json.loads((signed.folder / "receipt.json").read_text())
    kept = signed.file("kept.json", json.dumps(receipt | {"arrival": 7}))
    assert "not the receipt" in audit(signed, "export.jsonl", "--receipt", kept, status=2)


def test_after_a_restore_the_operator_names_a_new_key(signed):
    go_back(signed)
    old = host_key(signed)
    next(signed.ledger.glob("host-*.key")).unlink()
    refused = signed.peerwatt("export", signed.ledger, signed.folder / "new.jsonl")
    assert refused.status == 2 and "market sign-history" in refused.err
    assert "has not signed this receipt" in signed.offer("Baan", "13:00,buy,1,5").err
    signed.do("operator", "market", "sign-history")
    *body, end = records_of(export(signed))
    text = audit(signed, "new.jsonl", "--head", signed.folder / "early.jsonl", status=0)
    assert "names a new host key" in text
    text = audit(signed, "new.jsonl", "--receipt", signed.folder / "receipt.json", status=1)
    assert "a former host key signed another block" in text
    assert not report_on(signed, ended(body, forged_head(old, body, end["head"]))).passed


def test_a_running_market_turns_it_on_for_good(pilot):
    assert UNCHECKED in audit(pilot, export(pilot, "plain.jsonl"), status=0)
    assert "not signed" in pilot.refused(None, "history", "head", pilot.folder / "head.json")
    assert "not the operator's" in pilot.refused("Baan", "market", "sign-history")
    for _ in range(2):
        pilot.do("operator", "market", "sign-history")
    pilot.do("operator", "market", "publish", pilot.market_file(metered=True, wheeling=0.3))
    assert pilot.show()["host"] == host_key(pilot).address
    assert next(pilot.ledger.glob("host-*.key")).stat().st_mode & 0o777 == 0o600
    assert "signed it as complete" in audit(pilot, export(pilot), status=0)
    plain = records_of(pilot.folder / "plain.jsonl")
    body = cut_after(records_of(pilot.folder / "new.jsonl"), plain[-1]["end"])
    assert not report_on(pilot, ended(body)).passed
    # Relabelled, it is the very export that the market once gave, so only a demand can fail it.
    assert ended(as_format_1(body)) == plain
    audit(pilot, "plain.jsonl", "--signed-after", "2020-01-01", status=1)
    audit(pilot, "plain.jsonl", "--head", pilot.folder / "new.jsonl", status=1)


def test_the_server_signs_receipts_heads_and_exports(signed):
    go_back(signed)
    folder = signed.folder
    with signed.served() as server:
        orders = signed.orders("13:00,buy,1,5")
        done = signed.do("Baan", "wallet", "submit", orders, "--receipt", folder / "mine.json")
        assert "Warning" not in done.err
        receipt = json.loads((folder / "mine.json").read_text())
        api = f"{server.url}/api/v1"
        assert requests.post(f"{api}/offers", json=receipt["offer"], timeout=60).json() == receipt
        signed.do(None, "history", "head", folder / "latest.json")
        assert "exists" in signed.refused(None, "history", "head", folder / "mine.json")
        assert requests.get(f"{api}/head?block=999", timeout=60).status_code == 404
        assert "stop the server" in signed.refused("operator", "market", "sign-history")
        (folder / "served.jsonl").write_bytes(requests.get(f"{api}/export", timeout=60).content)
    assert compare(signed, "mine.json", "latest.json")[0] == 0
    text = audit(signed, "served.jsonl", "--receipt", folder / "mine.json", status=0)
    assert "signed it as complete" in text


def test_a_community_market_signs_from_the_start_by_the_real_clock(blank):
    pilot = blank.create(start=None, rules="community")
    before = int(time.time())
    *body, end = records = records_of(export(pilot))
    assert end["head"]["domain"]["version"] == "2"
    report = report_on(pilot, records)
    assert report.passed and before <= report.signed_at <= time.time()
    assert "signs its exports: audit one" in audit(pilot, pilot.ledger, status=0)
    for number in range(end["end"] + 1):
        assert not report_on(pilot, ended(as_format_1(cut_after(records, number)))).passed
    ahead = forged_head(host_key(pilot), body, end["head"], time=before + 86_400)
    assert "ahead of this machine's clock" in report_on(pilot, ended(body, ahead)).to_text()


def test_an_export_carries_a_feeder_that_no_day_has_used(blank):
    pilot = blank.create("--feeder", "builtin")
    *body, feeder, end = records_of(export(pilot))
    assert feeder["document"] == pilot.show()["feeder"]
    assert UNCHECKED in audit(pilot, "new.jsonl", status=0)
    assert not report_on(pilot, [*body, feeder, feeder, end]).passed
