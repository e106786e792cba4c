"""A member's commands on a market whose ledger only auditors may fetch."""

from tests.pilot import signer


def test_she_keeps_her_wallet_and_is_told_why_she_cannot_audit(community):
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
        audit = community.peerwatt("audit", server.url, *community.key("Baan"))
        for said in (audit.err, community.refused("Baan", "statement", "Baan")):
            assert 'ledger_open_to = "auditors"' in said
