import base64
import json
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
import schemathesis
from hypothesis import HealthCheck, given, settings
from hypothesis.errors import Unsatisfiable
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error

from clearing.errors import InputError
from ledger.market.signatures import sign
from peerwatt.audit.report import AuditReport, Finding
from peerwatt.server.guards import RequestLimits
from peerwatt.server.relay.limits import RateLimiter
from peerwatt.server.relay.policy import Relay
from peerwatt.server.startup import open_explorer
from peerwatt.studies.run.keys import SimulationKeys
from tests.peerwatt.server.markets import (
    FARM,
    HTML,
    OPEN,
    SETTLED,
    THAI,
    client_of,
    copy_of,
    eventually,
    page,
    served,
)


def draft(client, *rows, **more):
    orders = [dict(zip(("slot", "side", "kwh", "price"), row, strict=True)) for row in rows]
    return client.post("/api/v1/drafts", json={"date": str(OPEN), "orders": orders} | more)


def cancellation(client, key):
    data = draft(client, address=key.address).json()["typed_data"]
    signed = {"format": 1, "domain": data["domain"], "message": data["message"]}
    return signed | {"signature": "0x" + sign(key, data).hex()}


@pytest.fixture(scope="module")
def keys(eventful):
    return SimulationKeys.read(eventful)


@pytest.mark.parametrize(
    "path", ["days", "participants", "participants/1/days", "blocks", "transactions", "events"]
)
def test_pages_of_a_list_join_up(client, ids, path):
    def walk(limit):
        items, query = [], {"limit": limit}
        while True:
            answer = client.get(f"/api/v1/{path.replace('1', str(ids[THAI]))}", params=query).json()
            assert len(answer["items"]) <= limit
            items += answer["items"]
            if answer["next"] is None:
                return items
            query["cursor"] = answer["next"]

    whole = walk(100)
    assert len(whole) > 2 and walk(2) == whole


def test_the_events_are_all_of_the_chains(client):
    counts = [it["event_count"] for it in client.get("/api/v1/transactions").json()["items"]]
    assert sum(counts) == len(list(client.site.ledger.market.events()))
    query = {"date": str(OPEN), "kind": "OfferAccepted"}
    offers = client.get("/api/v1/events", params=query).json()["items"]
    assert [it["fields"]["orders"] for it in offers] == [
        [{"slot": "12:00", "side": "buy", "kwh": kwh, "price": "4"}] for kwh in ("2", "3")
    ]


def test_a_draft_gives_the_cost_and_warns(client):
    answer = draft(client, ("12:00", "buy", "2", "ATO"), ("09:00", "sell", "1", "1.7")).json()
    assert answer["most_cost"] == "11.7944"  # 2 × (5.7982 + 0.099)
    assert [it["slot"] for it in answer["orders"]] == ["09:00", "12:00"]
    warnings = " ".join(answer["warnings"])
    assert "could earn 1.601" in warnings and "could cost 5.8972" in warnings
    assert "you owe the utility 5.80" in warnings
    assert answer["typed_data"] is None


def test_a_draft_names_each_bad_order(client):
    rows = [("09:00", "buy", "1", "9"), ("09:15", "buy", "1", "9"), ("10:00", "buy", "x", "3")]
    rows.append(("10:15", "buy", "x", "3"))
    refusal = draft(client, *rows)
    assert refusal.status_code == 422
    assert "at 09:15: price: 9 is outside the band" in refusal.json()["detail"]
    assert "at 10:00 to 10:15: kwh" in refusal.json()["detail"]
    assert refusal.json()["detail"].startswith("your offer has 4 bad orders:")

    content = base64.b64encode(b"slot,side,kwh,price\n09:00,lend,1,3\n").decode()
    refusal = draft(client, orders=None, file={"name": "mine.csv", "base64": content})
    assert refusal.json()["detail"].startswith("mine.csv, row 2: side")

    content = base64.b64encode(b"date,slot,side,kwh,price\n2020-01-02,09:00,buy,1,3\n").decode()
    refusal = draft(client, orders=None, file={"name": "mine.csv", "base64": content})
    assert refusal.json()["detail"] == f"mine.csv is dated 2020-01-02, not {OPEN}"


@pytest.mark.parametrize(
    ("name", "order", "words"),
    [
        ("nobody", ("12:00", "buy", "1", "3"), "not a participant's"),
        (THAI, ("12:00", "sell", "1", "3"), "registered only to buy"),
        (THAI, ("12:00", "buy", "5.001", "3"), "connection limit of 20 kW"),
        (FARM, ("12:00", "sell", "1", "3"), "suspended you from selling"),
        (HTML, ("12:00", "buy", "1", "3"), "more to cover"),
    ],
)
def test_a_draft_that_would_be_refused_has_nothing_to_sign(client, keys, name, order, words):
    answer = draft(client, order, address=keys.participant(name).address).json()
    assert words in " ".join(answer["obstacles"]) and answer["typed_data"] is None


def test_a_draft_for_a_closed_gate_says_so(client, keys):
    answer = draft(client, date=str(SETTLED), address=keys.participant(FARM).address).json()
    assert answer["obstacles"] == [f"The gate for {SETTLED} has closed."]


def test_an_offer_drafted_earlier_cannot_replace_a_later_one(eventful, keys, tmp_path):
    with client_of(copy_of(eventful, tmp_path)) as client:
        earlier, later = (cancellation(client, keys.participant(THAI)) for _ in range(2))
        assert earlier["message"]["nonce"] < later["message"]["nonce"]
        statuses = [client.post("/api/v1/offers", json=it).status_code for it in (later, earlier)]
    assert statuses == [200, 409]


def test_an_empty_offer_cancels_and_the_index_follows(eventful, keys, ids, tmp_path):
    key = keys.participant(THAI)
    with client_of(copy_of(eventful, tmp_path)) as client:
        signed = cancellation(client, key)
        receipt = client.post("/api/v1/offers", json=signed).json()
        assert "cancelled its offer" in page(client, f"/transactions/{receipt['transaction']}").text
        account = f"/participants/{ids[THAI]}"
        eventually(lambda: client.get(f"/api/v1{account}").json()["locked"] == "0")
        assert "was cancelled" in page(client, f"{account}?date={OPEN}")["day"].text


def test_the_audit_runs_aside_and_the_export_passes_one(eventful, peerwatt, tmp_path):
    with client_of(copy_of(eventful, tmp_path), audits=True) as client:
        audit = eventually(lambda: (it := client.get("/api/v1/audit").json())["result"] and it)
        assert audit["up_to_date"] and not audit["running"]
        assert page(client, "/audit")["verdict"].text == "Passed"
        (tmp_path / "export.jsonl").write_bytes(client.get("/api/v1/export").content)
    own = json.loads(peerwatt("audit", tmp_path / "export.jsonl", "--json").out)
    assert own["passed"] and own["head"] == audit["result"]["head"]


def test_only_signed_messages_and_drafts_can_be_sent(client):
    paths = client.get("/api/v1/openapi.json").json()["paths"]
    writes = {path.split("/")[3] for path, methods in paths.items() if methods.keys() != {"get"}}
    assert writes == {"drafts", "offers", "actions", "recoveries", "documents", "clock", "rpc"}
    assert client.get("/demo/wallet").status_code == 404
    for route in ("signature", "settlement", "readings"):
        assert client.post(f"/demo/{route}", json={"date": str(OPEN)}).status_code == 404
    assert "data-demo" not in client.get("/offer").text


def test_a_body_past_the_limit_gets_413_whatever_length_it_declares(client):
    exact = b" " * (2**20 - 2) + b"{}"
    headers = {"Content-Type": "application/json"}
    for path in ("/api/v1/drafts", "/api/v1/offers"):
        assert client.post(path, content=exact, headers=headers).status_code == 422
        for body in (exact + b" ", iter([exact, b" "])):
            refusal = client.post(path, content=body, headers=headers)
            assert refusal.status_code == 413 and "1,048,576" in refusal.json()["detail"]
    assert client.post("/api/v1/drafts", content=b"[" * 200_000, headers=headers).status_code == 400


def test_requests_past_the_rate_get_429(eventful, tmp_path):
    with client_of(
        copy_of(eventful, tmp_path), limits=RequestLimits(burst=3, per_second=0.001)
    ) as client:
        answers = [client.get("/api/v1/market") for _ in range(4)]
    assert [it.status_code for it in answers] == [200, 200, 200, 429]
    assert 0 < int(answers[-1].headers["retry-after"]) <= 1000


def test_an_allowance_refills_and_is_one_addresss_own():
    now = [0.0]
    allowances = RateLimiter(burst=2, seconds=0.5, clock=lambda: now[0])
    assert [allowances.spend("a") for _ in range(3)] == [0, 0, 0.25]
    assert allowances.spend("b") == 0
    now[0] = 100
    assert [allowances.spend("a") for _ in range(3)] == [0, 0, 0.25]


@pytest.mark.parametrize("mode", [GenerationMode.POSITIVE, GenerationMode.NEGATIVE])
def test_schemathesis_finds_no_server_error(eventful, tmp_path, mode):
    reached = set()

    few = settings(max_examples=15, suppress_health_check=list(HealthCheck))

    def fuzz(case):
        case.call_and_validate(checks=[not_a_server_error])
        reached.add(case.operation.label)
        # A made-up date seldom gets past the first look-up, so try the rest with a real one too.
        if "date" in (case.path_parameters or {}):
            case.path_parameters["date"] = str(SETTLED)
            case.call_and_validate(checks=[not_a_server_error])
        elif isinstance(case.body, dict) and "date" in case.body:
            case.body["date"] = str(OPEN)
            case.call_and_validate(checks=[not_a_server_error])

    with open_explorer(copy_of(eventful, tmp_path)) as explorer, served(explorer.app) as url:
        schema = schemathesis.openapi.from_url(f"{url}/api/v1/openapi.json")
        for operation in (found.ok() for found in schema.get_all_operations()):
            takes_input = list(operation.iter_parameters()) or list(operation.body)
            if takes_input or mode == GenerationMode.POSITIVE:
                with suppress(Unsatisfiable):  # Nothing is invalid where anything is allowed.
                    few(given(operation.as_strategy(generation_mode=mode))(fuzz))()
    assert reached >= {"POST /api/v1/drafts", "POST /api/v1/offers", "GET /api/v1/events"}


def test_pages_do_not_wait_for_the_writer(eventful, keys, tmp_path, monkeypatch):
    """More offers than the usual pool has threads wait on a write that does not end."""
    waiting, release = threading.Semaphore(0), threading.Event()

    def stuck(*_):
        waiting.release()
        release.wait()
        raise InputError("too late")

    monkeypatch.setattr(Relay, "take_offer", stuck)
    with client_of(copy_of(eventful, tmp_path)) as client, ThreadPoolExecutor(51) as pool:
        signed = cancellation(client, keys.participant(THAI))
        try:
            for _ in range(50):
                pool.submit(client.post, "/api/v1/offers", json=signed)
            assert all(waiting.acquire(timeout=60) for _ in range(50))
            assert pool.submit(client.get, "/").result(timeout=60).is_success
        finally:
            release.set()


def test_a_failed_audit_shows_its_findings_as_text(eventful, tmp_path):
    report = AuditReport()
    report.add(Finding("funds", HTML, block=3, participant=HTML, expected="1", found="2"))
    with client_of(copy_of(eventful, tmp_path), audit=report) as client:
        root = page(client, "/audit")
    assert root["verdict"].text == "Failed, with 1 finding"
    assert root["findings"].rows[0].text == f"block 3 {HTML} {HTML} 1 2"
