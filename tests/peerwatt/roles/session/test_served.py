"""The commands on a private served market."""

import json

import httpx
import pytest

from peerwatt import PeerwattError, connect
from tests.pilot import PASSWORD, signer
from tests.signing_in import bearer


def test_commands_sign_in_with_the_key_that_they_were_given(community):
    export, auditor = community.folder / "export.jsonl", signer("auditor").address
    with community.served() as server, httpx.Client(base_url=server.url, timeout=60) as web:

        def fetch(who):
            return community.peerwatt("export", server.url, export, *community.key(who))

        for command in (["statement"], ["market", "show"], ["meter", "status"]):
            assert "--key FILE" in community.refused(None, *command)
        assert "--key FILE" in fetch(None).err and not export.exists()
        assert "Sun" in community.do("Baan", "statement").out
        community.do(None, "wallet", "terms", "--out", community.folder / "terms.json")
        wrong = ["--key", community.keystore("Baan"), "--password-file", community.file("x", "x")]
        assert "password" in community.refused(None, "wallet", "balance", *wrong)

        signed = community.folder / "signed.json"
        community.do("Dao", "wallet", "leave", "--out", signed)
        community.do(None, "wallet", "submit", signed)

        community.admit("Nok", deposit=3)
        assert community.balance("Nok")["free"] == "3"

        assert "no delegate or auditor" in fetch("auditor").err
        assert "is not the operator's" in community.refused(
            "Baan", "market", "add-auditor", auditor
        )
        community.do("operator", "market", "add-auditor", auditor)
        community.do(
            "operator", "market", "publish", community.market_file(rules="community", retail=7)
        )
        assert fetch("auditor").status == 0
        assert auditor in web.get("/audit").text

        sessions = [bearer(web, signer(who)) for who in ("auditor", "Baan")]

        def reach():
            return [web.get("/api/v1/participants/2", headers=it).status_code for it in sessions]

        assert reach() == [200, 200]
        community.do("operator", "market", "remove-auditor", auditor)
        new = ["--new-key", community.keystore("Baan-2"), "--new-password-file", community.password]
        community.do("Baan", "wallet", "rotate", *new)
        assert community.balance("Baan-2")["free"] == "100"
        assert reach() == [401, 401]
        assert "retired" in community.refused("Baan", "wallet", "balance")
    assert community.peerwatt("audit", export).status == 0


def test_a_program_signs_in_again_when_its_session_has_ended(community):
    keys = {"keystore": community.keystore("Baan"), "password": PASSWORD}
    with community.served() as server, httpx.Client(base_url=server.url, timeout=60) as web:
        with connect(server.url) as market, pytest.raises(PeerwattError, match="keystore"):
            market.statement("Baan")
        with connect(server.url, **keys) as market:
            before = market.statement("Baan")
            everywhere = {"json": {"everywhere": True}, "headers": bearer(web, signer("Baan"))}
            assert web.post("/api/v1/sign-out", **everywhere).status_code == 204
            assert market.statement("Baan") == before


def test_a_new_key_recovers_an_account_and_a_former_member_keeps_only_its_own(community):
    accepted, approved = community.folder / "accepted.json", community.folder / "approved.json"
    with community.served():
        accept = ["wallet", "accept", "--out", accepted]
        assert "address of the lost key" in community.refused("Dao-2", *accept, "Dao")
        community.do("Dao-2", *accept, signer("Dao").address)
        community.do("utility", "meter", "approve-recovery", accepted, "--out", approved)
        assert "no mail was sent" in community.do("operator", "market", "recover", approved).err
        community.do("Baan", "wallet", "leave")
        community.clock("2027-05-11T09:00")
        assert "The key of Dao is now" in community.do("Dao-2", "wallet", "finish-recovery").out
        community.clock("2028-03-10T23:00")
        community.do("Baan", "statement")

        # Its last day was 2 March, so the 374 days end with 10 March.
        community.clock("2028-03-11T00:00")
        community.do("Dao-2", "wallet", "balance")
        assert "only for present members" in community.refused("Baan", "statement")
        community.do("Baan", "wallet", "withdraw", 40)
        assert json.loads(community.do("Baan", "wallet", "balance", "--json").out)["free"] == "60"
