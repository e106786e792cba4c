"""What members keep on a served market: when its ledger is closed, and when a key is lost."""

from tests.peerwatt.server.markets import client_of
from tests.pilot import signer
from tests.signing_in import bearer


def test_she_keeps_her_wallet_and_is_told_why_she_cannot_have_the_ledger(community):
    community.do(
        "operator",
        *("market", "publish"),
        community.market_file(rules="community", ledger_open_to="auditors"),
    )
    community.do("operator", "market", "issue", 5, "--to", "Baan")
    with community.served() as server:
        community.do("Baan", "wallet", "deposit", 5)
        community.do("Baan", "wallet", "withdraw", 10)
        community.delegate("Baan")
        orders = community.orders("12:00,buy,1,5")
        community.do("bot", "wallet", "submit", orders, "--for", signer("Baan").address)
        community.offer("Baan", "12:00,buy,2,5")
        # 2 kWh at 5, with 0.1 of wheeling on each.
        assert community.balance("Baan")["free"] == "84.8"
        community.begin_recovery("Sun", "Sun 2")
        assert "2027-03-15" in community.refused("Sun 2", "wallet", "finish-recovery")
        export = "export", server.url, community.folder / "all.jsonl", *community.key("Baan")
        refused = community.refused("Baan", "statement", "Baan"), community.peerwatt(*export).err
        assert all('ledger_open_to = "auditors"' in said for said in refused)


def test_an_approved_recovery_signs_the_old_key_out_and_it_can_sign_in_again(community):
    with client_of(community.ledger) as client:
        lost, other = (bearer(client, signer(who)) for who in ("Baan", "Sun"))
    community.begin_recovery("Baan", "Baan 2")
    with client_of(community.ledger) as client:
        again = bearer(client, signer("Baan"))
        found = [client.get("/api/v1/session", headers=it) for it in (lost, other, again)]
        assert [it.status_code for it in found] == [401, 200, 200]
        assert "Stop it" in client.get("/me/stop-recovery", headers=again).text
