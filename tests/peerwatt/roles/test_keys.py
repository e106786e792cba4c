"""New keys, delegates and recoveries."""

from tests.pilot import signer


def test_rotation_moves_the_account_its_tokens_and_the_right_to_issue(pilot):
    def rotate(command, old, new):
        keys = ["--new-key", pilot.keystore(new), "--new-password-file", pilot.password]
        return pilot.attempt(old, command, "rotate", *keys)

    with pilot.served():
        pilot.do("Baan", "wallet", "withdraw", 30)
        pilot.offer("Baan", "12:00,buy,1,5")
        assert "once held" in rotate("wallet", "Baan", "Sun").err
        assert rotate("wallet", "Baan", "Baan2").status == 0
        assert rotate("market", "operator", "operator2").status == 0
        assert "was retired" in pilot.refused("Baan", "wallet", "withdraw", 1)
        assert "is not the operator's" in pilot.refused("operator", "market", "open")
        pilot.do("operator2", "market", "issue", 5, "--to", "Baan")
        balance = pilot.balance("Baan2")
        assert (balance["free"], balance["locked"], balance["tokens"]) == ("64.9", "5.1", "35")

        pilot.do("operator2", "market", "replace-oracle", signer("oracle2").address)
        pilot.do("operator2", "market", "clock", "2027-03-01T18:00")
        assert "is not the oracle's" in pilot.refused("oracle", "oracle", "settle")
        pilot.do("oracle2", "oracle", "settle")
    assert pilot.peerwatt("audit", pilot.ledger).status == 0


def test_a_delegate_offers_within_its_bounds_until_the_member_speaks(community):
    def as_delegate(kwh, *flags):
        return ["wallet", "submit", community.orders(f"12:00,buy,{kwh},5"), "--for", "Baan", *flags]

    assert "has no delegate" in community.refused("bot", *as_delegate(1))
    community.delegate("Baan", lock=10.2, until="2027-03-02")
    community.do("operator", "market", "open", "--days", 2)
    assert "not the delegate" in community.refused("Dao", *as_delegate(1))
    assert "may lock 10.20 THB" in community.refused("bot", *as_delegate(2.001))
    assert "only up to" in community.refused("bot", *as_delegate(1, "--date", "2027-03-03"))
    community.do("bot", *as_delegate(2))
    assert community.balance("Baan")["locked"] == "10.2"

    own = community.folder / "own.json"
    community.do("Baan", "wallet", "sign", community.orders(), "--nonce", 1, "--out", own)
    community.do(None, "wallet", "submit", own)
    assert community.balance("Baan")["locked"] == "0"
    assert "its own offer" in community.refused("bot", *as_delegate(1))
    community.do("Baan", "wallet", "revoke")
    assert community.balance("Baan")["delegate"] is None


def test_a_recovery_is_shown_first_and_can_be_stopped(community):
    community.begin_recovery("Baan", "thief")
    for command in (["balance"], ["deposit", 1, "--to", "Dao"], ["cancel"]):
        first, *rest = community.attempt("Baan", "wallet", *command).err.splitlines()
        assert signer("thief").address in first and "2027-03-15 09:00" in first
        assert "stop-recovery" not in "".join(rest)
    assert "until 2027-03-15" in community.refused("thief", "wallet", "finish-recovery")
    community.do("Baan", "wallet", "stop-recovery")
    again = ["market", "recover", community.folder / "recovery.json"]
    assert "no recovery of Baan" in community.refused("operator", *again)
    community.clock("2027-03-16T09:00")
    assert "it was stopped" in community.refused("thief", "wallet", "finish-recovery")
    assert community.do("Baan", "wallet", "balance").err == ""


def test_the_oracles_role_goes_only_to_a_key_that_accepts(community):
    replace = ["market", "replace-oracle", signer("oracle-2").address]
    accepted = community.folder / "acceptance.json"
    assert "must accept" in community.refused("operator", *replace)
    community.do("oracle-2", "wallet", "accept", "Baan", "--out", accepted)
    assert "another account" in community.refused("operator", *replace, "--acceptance", accepted)
    community.do("oracle-2", "wallet", "accept", "oracle", "--out", accepted)
    community.do("operator", *replace, "--acceptance", accepted)
    community.offer("Baan", "12:00,buy,1,5")
    community.clock("2027-03-01T18:00")
    assert "is settled" in community.do("oracle-2", "oracle", "settle").out
