"""Every route of the application, asked by those who must not learn of a home."""

import re
from itertools import product

import pytest
from fastapi.routing import iter_route_contexts

from ledger.hex import to_hex
from ledger.market.events import SettingsPublished, SlotMetered, SlotSettled
from ledger.market.market import OPERATOR
from peerwatt.audit.sources import audit_folder
from peerwatt.server.auth import audience
from peerwatt.server.explorer.views import public
from peerwatt.service.health import Findings, Health, health_router
from tests.peerwatt.audit.ledgers import key
from tests.peerwatt.server import planted
from tests.peerwatt.server.markets import client_of, copy_of
from tests.peerwatt.server.planted import CROWDED, KEYS, LONELY, MEMBERS, OPEN, QUOKKA, ZEBU
from tests.signing_in import bearer

API = "/api/v1"
THE_LEDGER = {f"{API}/rpc", f"{API}/export", f"{API}/documents/{{sha256}}"}
"""What a member may fetch whole."""
THE_SAME_FOR_ALL = {f"{API}/openapi.json", "/static"}
ENDS_THE_WALK = {f"{API}/sign-out"}


@pytest.fixture(scope="module")
def client(planted_ledger, tmp_path_factory):
    """Under format 2, which has no `ledger_open_to`."""
    yield from walker(copy_of(planted_ledger, tmp_path_factory.mktemp("walked")))


@pytest.fixture(scope="module", params=["members", "auditors"])
def either(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    for client in walker(planted.plant(folder, format=3, ledger_open_to=request.param)):
        client.is_open = request.param == "members"
        yield client


def walker(ledger):
    with client_of(ledger, audit=audit_folder(ledger)) as client:
        (health := Health()).end_round(Findings())
        client.app.include_router(health_router(health))
        client.follow_redirects = False
        client.member = bearer(client, KEYS[QUOKKA])
        client.operator = bearer(client, key("operator"))
        client.market = client.site.ledger.market
        client.asks = list(every_request(client))
        yield client


def routes_of(client):
    return list(iter_route_contexts(client.app.routes))


def rpc(method, *params):
    return {"jsonrpc": "2.0", "id": 1, "method": method, "params": list(params)}


def call(market, function, *arguments):
    data = to_hex(market.encode(function, *arguments))
    return rpc("eth_call", {"to": market.address, "data": data}, "latest")


def calls_about_a_home(market):
    metered = (event := next(market.events([SlotMetered]))).log
    logs = {"address": market.address, "fromBlock": "0x0"}
    topics = [to_hex(market.topic_of(kind)) for kind in (SettingsPublished, type(event))]
    return [
        call(market, "standings", ZEBU, 1),
        call(market, "standings", 0, 7),
        call(market, "stakeOf", 20310306, ZEBU),
        call(market, "connectionsOn", 20310303, ZEBU, 1),
        call(market, "totalFunds"),
        call(market.token, "balanceOf", KEYS[ZEBU].address),
        rpc("eth_getLogs", logs),
        rpc("eth_getLogs", logs | {"topics": [[]]}),
        rpc("eth_newFilter", logs),
        rpc("eth_getStorageAt", market.address, "0x0"),
        rpc("eth_getLogs", logs | {"topics": [topics]}),
        rpc("eth_getBlockByNumber", hex(metered.block), True),
        rpc("eth_getTransactionByHash", to_hex(metered.transaction)),
        rpc("eth_getTransactionReceipt", to_hex(metered.transaction)),
        [rpc("eth_chainId"), call(market, "standings", ZEBU, 1)],
    ]


def every_request(client):
    """A route with a parameter that has no values here fails the test."""
    market, zebu = client.market, KEYS[ZEBU].address
    events = list(market.events())
    of_each_kind = {type(event): event.log for event in reversed(events)}.values()
    values = {
        "id": [QUOKKA, ZEBU, planted.JERBOA, OPERATOR],
        "participant": [QUOKKA, ZEBU],
        "date": [CROWDED, LONELY, OPEN],
        "day": [OPEN],
        "slot": ["12:00"],
        "label": ["12:00"],
        "direction": ["import"],
        "digits": [zebu[2:]],
        "number": sorted({log.block for log in of_each_kind})[-3:],
        "hash": sorted({to_hex(log.transaction) for log in of_each_kind}),
        "sha256": [next(market.events([SlotSettled])).inputs.hex()],
    }
    queries = {
        "participant": [ZEBU],
        "date": [CROWDED, LONELY],
        "kind": ["SlotMetered", "SlotPosted", "ReadingsPosted", "SlotSettled", "Registered"],
        "q": ["ebu", "o", zebu[2:].lower()[:20], "Wilhelmina", "NMI77"],
        "format": ["csv"],
        "month": ["2031-03"],
    }
    link = {"token": planted.USED_LINK}
    bodies = {
        "/join/terms": [link, {"token": "a guess"}],
        "/join/draft": [link | {"address": zebu}],
        f"{API}/rpc": calls_about_a_home(market),
        f"{API}/drafts": [{"date": str(OPEN), "address": zebu, "orders": []}],
    }
    for route in routes_of(client):
        if route.path in THE_SAME_FOR_ALL | ENDS_THE_WALK:
            continue
        names = re.findall(r"{(\w+)", route.path)
        taken = {it.name for it in route.dependant.query_params}
        asked = [{}, *({name: it} for name in taken & queries.keys() for it in queries[name])]
        for method, filled, query, body in product(
            route.methods - {"HEAD"},
            product(*(values[name] for name in names)),
            asked,
            bodies.get(route.path, [None]),
        ):
            url = route.path_format.format(**dict(zip(names, filled, strict=True)))
            yield route.path, method, url, query, body


def walk(client, headers, patterns, only=None):
    """What each route gives away, leaving out what the request itself held."""
    leaks = {}
    for path, method, url, query, body in client.asks:
        if only in (None, path):
            answer = client.request(method, url, params=query, json=body, headers=headers)
            assert answer.status_code < 500, (url, answer.text)
            said = planted.found_in(f"{answer.headers} {answer.text}", patterns)
            if said := said - planted.found_in(f"{url} {query} {body}", patterns):
                leaks.setdefault(path, set()).update(said)
    return leaks


def of_homes(kind, but=None):
    return {pattern for member in MEMBERS if member != but for pattern in kind(member)}


def test_every_route_says_who_may_see_it(client):
    silent = {
        route.path
        for route in routes_of(client)
        if not audience.audience_of(getattr(route, "endpoint", None))
    }
    assert silent == THE_SAME_FOR_ALL


def test_a_visitor_finds_nothing_of_any_home(either):
    secrets = of_homes(planted.on_the_ledger) | of_homes(planted.on_the_roster)
    assert walk(either, {}, secrets | set(planted.APPLICANT)) == {}


def test_a_member_finds_nothing_of_another_but_in_a_ledger_that_is_open_to_it(either):
    on_the_roster = of_homes(planted.on_the_roster, but=QUOKKA) | set(planted.APPLICANT)
    secrets = of_homes(planted.on_the_ledger, but=QUOKKA) | on_the_roster
    leaks = walk(either, either.member, secrets)
    assert leaks.keys() <= THE_LEDGER
    assert f"{API}/export" in leaks if either.is_open else leaks == {}
    assert not on_the_roster & set().union(*leaks.values())


def test_a_closed_ledger_is_refused_with_the_reason_and_a_member_keeps_her_own(either):
    def statuses(headers):
        posted = (either.post(f"{API}/rpc", json=it, headers=headers) for it in calls)
        return {it.status_code for it in (*posted, either.get(f"{API}/export", headers=headers))}

    calls = calls_about_a_home(either.market)
    assert statuses(either.operator) == {200}
    assert statuses(either.member) == {200 if either.is_open else 403}
    # The key of Zebu's recovery.
    export = either.get(f"{API}/export", headers=bearer(either, key("Zebu 2")))
    assert ('ledger_open_to = \\"auditors' in export.text[:200]) != either.is_open
    for path in ("/me", "/me/bill", f"{API}/participants/{QUOKKA}/statement"):
        assert either.get(path, headers=either.member).status_code == 200
    assert "for 366 days" in either.get("/me/leave", headers=either.member).text


def test_the_same_walk_shows_the_operator_all_that_was_planted_in_the_ledger(client):
    secrets = of_homes(planted.on_the_ledger) | {planted.APPLICANT[0]}
    assert set().union(*walk(client, client.operator, secrets).values()) == secrets


def test_a_real_name_and_a_meter_are_on_their_own_members_bill(client):
    own = set(planted.on_the_roster(QUOKKA))
    assert walk(client, client.member, own, only="/me/bill") == {"/me/bill": own}
    assert walk(client, client.operator, own, only="/me/bill") == {}


@pytest.mark.parametrize(
    "path",
    ["/participants/{id}", f"{API}/participants", f"{API}/participants/{{id}}/statement"],
)
def test_the_walk_fails_without_a_routes_guard(client, monkeypatch, path):
    (route,) = (it for it in routes_of(client) if it.path == path)
    monkeypatch.setattr(route.endpoint, "audience", audience.anyone)
    assert walk(client, {}, of_homes(planted.on_the_ledger), only=path)


@pytest.mark.parametrize(
    ("target", "stand_in", "path"),
    [
        ("explorer.views.public.FEWEST_HOMES", 1, "/days/{date}"),
        ("explorer.views.public.own_matches", lambda matches, _: matches, "/search"),
        ("audits.Audit.verdict_only", lambda audit: audit, "/audit"),
        ("auth.gate.needs_ledger", lambda *_: False, f"{API}/rpc"),
    ],
)
def test_the_walk_fails_without_a_filter(client, monkeypatch, target, stand_in, path):
    monkeypatch.setattr(f"peerwatt.server.{target}", stand_in)
    assert walk(client, {}, of_homes(planted.on_the_ledger), only=path)


def test_a_route_that_says_nothing_is_seen_by_nobody(client, monkeypatch):
    (route,) = (it for it in routes_of(client) if it.path == f"{API}/head")
    monkeypatch.delattr(route.endpoint, "audience")
    assert client.get(f"{API}/head", headers=client.operator).status_code == 403


def test_rpc_gives_a_visitor_the_terms_and_no_home(client):
    for body in calls_about_a_home(client.market):
        assert client.post(f"{API}/rpc", json=body).status_code == 401, body
        assert "error" not in client.post(f"{API}/rpc", json=body, headers=client.member).json()
    for body in (rpc("eth_chainId"), call(client.market, "dayOf", 20310306)):
        assert "result" in client.post(f"{API}/rpc", json=body).json()


def test_a_visitor_sees_prices_and_the_totals_of_enough_homes(client):
    crowded, lonely = (client.get(f"{API}/days/{day}").json() for day in (CROWDED, LONELY))
    # The three sellers' 1.777 + 1.531 + 1.093 kWh is less than was imported, so all is taken.
    assert crowded["totals"]["kwh"] == "4.401"
    assert lonely["totals"] is None
    assert lonely["slots"][48]["shared_at"] == crowded["slots"][48]["price"] == "3.7391"
    assert client.get(f"{API}/market").json()["totals"] == crowded["totals"]
    assert "4.401" in client.get(f"/days/{CROWDED}").text
    assert client.get("/").headers["Cache-Control"] == "no-store"


def test_a_restatement_does_not_show_in_the_public_totals(either):
    day = either.get(f"{API}/days/{CROWDED}").json()
    assert (day["totals"], day["restated"]) == (None, True)
    # Exactly, it is 4.401 kWh.
    assert either.get(f"{API}/market").json()["totals"]["kwh"] == "4"


def test_a_member_sees_its_own_trade_and_not_with_whom(client):
    zebu = bearer(client, KEYS[ZEBU])
    (trade,) = client.get(f"{API}/participants/{ZEBU}/days/{CROWDED}", headers=zebu).json()[
        "trades"
    ]
    assert (trade["kwh"], trade["buyer"]["name"]) == ("1.117", "Zebu")
    assert trade["seller"] == vars(public.NEIGHBOUR)
    names = planted.on_the_ledger(planted.NARWHAL)[:2]
    for path in ("/participants/{id}", f"{API}/participants/{{id}}/statement"):
        assert walk(client, zebu, names, only=path) == {}


def test_a_refusal_does_not_say_whether_someone_is_a_member(client):
    def answers(member, name):
        urls = (f"{API}/participants/{member}", f"{API}/search?q={name}")
        return [client.get(url, headers=client.member).text for url in urls]

    assert answers(ZEBU, "Zebu") == answers(99, "Yak")


def test_a_page_sends_a_visitor_to_sign_in_and_back(client):
    answer = client.get(f"/participants/{ZEBU}?date={OPEN}")
    assert answer.headers["location"] == f"/sign-in?next=%2Fparticipants%2F2%3Fdate%3D{OPEN}"
