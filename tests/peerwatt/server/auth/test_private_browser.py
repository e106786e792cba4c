"""A private market in Chromium, which decides what a request says of where it came from."""

from fastapi import FastAPI
from fastapi.responses import HTMLResponse

from ledger.folder import open_ledger
from peerwatt.roles import roster
from peerwatt.server.account.visit import session_on
from peerwatt.server.startup import open_explorer
from tests.peerwatt.audit.ledgers import key
from tests.peerwatt.server.account.test_phone import phone_in
from tests.peerwatt.server.chromium import chromium
from tests.peerwatt.server.markets import copy_of, served
from tests.peerwatt.server.planted import APPLICANT, ZEBU


class Unlocked:
    signer = key("operator")
    path, address = "operator.json", signer.address


def other_site(url):
    app = FastAPI()
    form = f'<form method="post" action="{url}/api/v1/sign-out"><button>Go</button></form>'
    app.get("/")(lambda: HTMLResponse(f'{form}<a href="{url}/me">Your account</a>'))
    return app


def test_a_passkey_joins_and_signs_in_and_another_site_can_only_link(planted_ledger, tmp_path):
    path = copy_of(planted_ledger, tmp_path)
    with open_ledger(path) as ledger:
        (link,) = roster.invite(session_on(ledger), path, [APPLICANT[0]])
    with (
        open_explorer(path, operator=Unlocked) as explorer,
        served(explorer.app) as address,
        served(other_site(url := address.replace("127.0.0.1", "localhost"))) as elsewhere,
        chromium() as browser,
        phone_in(browser, "en") as phone,
    ):
        page = phone.page
        page.goto(f"{url}/join#{link.token}")
        phone.tap("[data-with=passkey]", "#balance")
        assert page.evaluate("document.cookie") == ""
        assert page.goto(f"{url}/participants/{ZEBU}").status == 403

        # Another port is the same site to a cookie, so the browser sends it.
        page.goto(elsewhere.replace("127.0.0.1", "localhost"))
        with page.expect_navigation() as posted:
            page.click("button")
        assert posted.value.status == 403
        page.goto(elsewhere)
        phone.tap("a", "#balance")

        page.goto(f"{url}/me/details")
        phone.tap("[data-do=signOut]", "[data-do=signIn]")
        page.goto(f"{url}/participants/7")
        phone.tap("[data-with=passkey]", "#movements")
        assert APPLICANT[0] in phone.look("own-page")
