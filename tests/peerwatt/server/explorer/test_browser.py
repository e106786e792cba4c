"""The pages in headless Chromium, with a wallet injected as an extension would."""

import json
from contextlib import contextmanager
from datetime import timedelta

import pytest

from ledger.chains.node import NodeChain
from ledger.folder import open_ledger
from ledger.market.signatures import sign
from peerwatt.server.startup import ServedNode
from peerwatt.studies.run.demo_days import study_scenario
from peerwatt.studies.run.keys import SimulationKeys
from peerwatt.studies.run.player import Player, create_simulation
from tests.anvil import running_anvil
from tests.peerwatt.server.chromium import chromium
from tests.peerwatt.server.markets import (
    OPEN,
    SETTLED,
    THAI,
    UNIT,
    client_of,
    copy_of,
    eventually,
    explorer_of,
    served,
    small_scenario,
)

INJECT = """window.ethereum = { async request(call) {
    const { result, error } = await window.askWallet(call);
    if (error) throw error;
    return result;
} };"""


class Wallet:
    """Like a real one, it starts on another chain and signs only for the one that it is on."""

    def __init__(self, key, node=None):
        self.key, self.node, self.chain = key, node, 1
        self.declines, self.needs_https = set(), False
        self.known_chains = {1, node.chain_id} if node else {1}

    def __call__(self, call):
        method, params = call["method"], call["params"]
        if method in self.declines:
            return {"error": {"code": 4001, "message": "User rejected the request."}}
        if method == "wallet_addEthereumChain" and self.needs_https:
            return {"error": {"code": -32602, "message": "Expected an HTTPS URL."}}
        if method.endswith("EthereumChain"):
            chain = int(params[0]["chainId"], 16)
            if method == "wallet_switchEthereumChain" and chain not in self.known_chains:
                return {"error": {"code": 4902, "message": "Unrecognized chain ID."}}
            self.chain = chain
            return {"result": None}
        return {"result": getattr(self, method)(*params)}

    def eth_requestAccounts(self):
        return [self.key.address.lower()]

    eth_accounts = eth_requestAccounts

    def eth_chainId(self):
        return hex(self.chain)

    def eth_signTypedData_v4(self, address, text):
        data = json.loads(text)
        assert (address.lower(), data["domain"]["chainId"]) == (
            self.key.address.lower(),
            self.chain,
        )
        return "0x" + sign(self.key, data).hex()

    def eth_sendTransaction(self, sent):
        receipt = self.node.send(self.key, sent["to"], bytes.fromhex(sent["data"][2:]))
        return "0x" + receipt.transaction.hex()

    def eth_getTransactionReceipt(self, name):
        receipt = self.node.receipt(bytes.fromhex(name[2:]))
        return {"status": "0x1", "blockHash": "0x" + receipt.block_hash.hex()}


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def tab(browser):
    tab, faults = browser.new_page(), []
    tab.set_default_timeout(120_000)
    tab.on("pageerror", faults.append)
    tab.on("dialog", lambda dialog: faults.append(dialog.message) or dialog.dismiss())
    tab.on("console", lambda it: "Content Security" in it.text and faults.append(it.text))
    yield tab
    tab.close()
    assert not faults


@contextmanager
def visiting(path, **options):
    with explorer_of(path, **options) as explorer, served(explorer.app) as url:
        yield url


def inject(tab, wallet):
    tab.expose_function("askWallet", lambda call: wallet(call))
    tab.add_init_script(INJECT)


def press(tab, name):
    """With the keyboard alone."""
    tab.get_by_text(name, exact=True).first.wait_for()
    for _ in range(80):
        if tab.evaluate("document.activeElement.textContent.trim()") == name:
            return tab.keyboard.press("Enter")
        tab.keyboard.press("Tab")
    raise AssertionError(f"Tab never reaches {name}")


def exact(locator):
    return locator.locator("data").evaluate_all("all => all.map(it => it.value)")


def fault(tab, name):
    tab.locator(f"#{name}-fault").wait_for()
    return tab.inner_text(f"#{name}-fault")


def download_receipt(tab, folder):
    with tab.expect_download() as download:
        press(tab, "Download the receipt")
    download.value.save_as(folder / "receipt.json")
    return folder / "receipt.json"


def offers_in(path, scenario, node=None):
    create_simulation(path, scenario, node)
    with open_ledger(path, write=True, node=node) as ledger:
        Player(ledger).take_offers(scenario)
        Player(ledger).fund({1: 10 * UNIT})
    return SimulationKeys.read(path)


def test_an_offer_signed_in_the_browser_trades(tab, tmp_path, peerwatt):
    path, scenario = tmp_path / "ledger", small_scenario()
    inject(tab, Wallet(offers_in(path, scenario).participant("A")))
    with visiting(path) as url:
        tab.goto(f"{url}/offer")
        tab.get_by_label("kWh per slot").fill("0.75")
        tab.get_by_label("Limit").fill("5")
        press(tab, "Check the cost")
        press(tab, "Sign with my browser wallet")
        receipt = download_receipt(tab, tmp_path)
        assert exact(tab.locator("#review"))[0] == "3.82425"  # 0.75 × (5 + 0.099)
        assert tab.locator("#cost").text_content() == "3.83"

    with open_ledger(path, write=True) as ledger:
        Player(ledger).settle(scenario)
    with visiting(path) as url:
        tab.goto(url)
        press(tab, "Every slot, as a table")
        press(tab, "12:00")
        tab.wait_for_url("**/slots/12:00")
        # 0.75 kWh trades at both limits, 3 and 5, so at 4, with 0.099 of wheeling on each side.
        assert exact(tab.locator("#trades"))[:4] == ["0.75", "3.07425", "2.92575", "0.1485"]
    assert peerwatt("audit", path, "--receipt", receipt).status == 0


@pytest.fixture
def anvil():
    with running_anvil("--timestamp", small_scenario().terms.gate - 86_400) as node:
        yield node


def test_on_a_node_the_wallet_sends_the_offer_itself(tab, tmp_path, peerwatt, anvil):
    path, node = tmp_path / "ledger", NodeChain(anvil.url)
    key = offers_in(path, small_scenario(), node).participant("A")
    node.provide_gas(key.address)
    inject(tab, Wallet(key, node))
    before = anvil.rpc("evm_snapshot")
    (tmp_path / "mine.csv").write_text("Slot;Side;kWh;Price\n9:00;buy;0,5;4,5\n")
    with visiting(path, node=ServedNode(NodeChain(anvil.url), [f"--rpc={anvil.url}"])) as url:

        def locked():
            return tab.request.get(f"{url}/api/v1/participants/1").json()["locked"]

        tab.goto(f"{url}/offer")
        tab.set_input_files("#file", tmp_path / "mine.csv")
        press(tab, "Sign with my browser wallet")
        receipt = download_receipt(tab, tmp_path)
        assert tab.get_by_label("First slot").input_value() == "09:00"
        eventually(lambda: locked() == "2.2995")  # 0.5 × (4.5 + 0.099)
        assert peerwatt("audit", path, "--rpc", anvil.url, "--receipt", receipt).status == 0

        anvil.rpc("evm_revert", before)
        eventually(lambda: locked() == "4.099")
        assert tab.request.get(f"{url}/api/v1/export").status == 404


def test_each_trouble_with_a_wallet_is_explained(tab, eventful, tmp_path):
    keys = SimulationKeys.read(eventful)

    def signing_fault():
        tab.click("#sign")
        return fault(tab, "sign")

    with visiting(copy_of(eventful, tmp_path)) as url:
        tab.goto(f"{url}/offer")
        tab.get_by_label("kWh per slot").fill("1")
        tab.get_by_label("Limit").fill("9")
        press(tab, "Check the cost")
        assert "at 12:00: price: 9 is outside the band" in fault(tab, "orders")
        tab.get_by_label("Limit").fill("")
        press(tab, "Check the cost")
        assert "no wallet" in signing_fault()
        assert "the utility charges 5.7982" in tab.inner_text("#advice")

        wallet = Wallet(keys.participant("nobody"))
        inject(tab, wallet)
        tab.evaluate(f"() => {{ {INJECT} }}")
        assert "is not a participant's" in signing_fault()
        wallet.key, wallet.declines = keys.participant(THAI), {"wallet_addEthereumChain"}
        assert "You have a live offer" in signing_fault()
        assert "Buy 2 kWh at 12:00, for 4 or less" in tab.inner_text("#replaces")
        assert "You declined" in signing_fault()
        wallet.declines, wallet.needs_https = set(), True
        assert "chain: Expected an HTTPS URL. Many wallets add a chain only" in signing_fault()
        wallet.needs_https = False
        wallet.declines = {"eth_signTypedData_v4"}
        assert "You declined" in signing_fault()

        # What was reviewed is what gets signed, so any change takes the review away.
        tab.get_by_label("kWh per slot").fill("2")
        assert tab.is_hidden("#sign")


@pytest.fixture(scope="module")
def played(tmp_path_factory):
    path, scenario = tmp_path_factory.mktemp("demo") / "ledger", study_scenario(SETTLED)
    create_simulation(path, scenario)
    with open_ledger(path, write=True) as ledger:
        Player(ledger).play(scenario)
    return path


def test_a_visitor_to_the_demo_trades_by_keyboard(tab, played, tmp_path):
    with visiting(copy_of(played, tmp_path), demo=True) as url:
        tab.goto(url)
        press(tab, "Try trading →")
        tab.wait_for_url("**/offer")
        press(tab, "Check the cost")
        press(tab, "Sign with the demo wallet")
        tab.locator("#receipt").wait_for()
        press(tab, "Close the gate and settle")
        tab.wait_for_url("**/participants/*")
        assert "Bought 2.000 kWh from neighbours" in tab.inner_text("#day")

        # A second click, from a page left open, settles no further day.
        tomorrow = SETTLED + timedelta(days=1)
        assert tab.request.post(f"{url}/demo/settlement", data={"date": str(tomorrow)}).ok
        market = tab.request.get(f"{url}/api/v1/market").json()
        assert market["open_days"] == [str(tomorrow + timedelta(days=1))]


def test_another_site_cannot_drive_the_demo(played, tmp_path):
    orders = {"date": str(SETTLED + timedelta(days=1)), "orders": []}
    with client_of(copy_of(played, tmp_path), demo=True) as client:
        own = {"Origin": "http://localhost"}
        assert client.post("/demo/signature", json=orders, headers=own).is_success
        for headers in [
            {"Origin": "http://other.example"},
            {"Origin": "http://localhost:81"},
            {"Origin": "null"},
            {"Origin": "http://rebound.example", "Host": "rebound.example"},
        ]:
            assert client.post("/demo/signature", json=orders, headers=headers).status_code == 403
            day = {"date": orders["date"]}
            assert client.post("/demo/settlement", json=day, headers=headers).status_code == 403


def test_a_long_name_leaves_its_benefit_on_a_phones_screen(tab, client):
    tab.set_viewport_size({"width": 360, "height": 740})
    with served(client.app) as url:
        for path in ("/participants", f"/days/{SETTLED}"):
            tab.goto(url + path)
            tab.locator("th .person").first.evaluate("it => it.textContent = 'W'.repeat(64)")
            box = tab.locator("td strong").first.bounding_box()
            assert box["x"] + box["width"] < 340, path


def test_every_page_fits_a_phone_and_labels_its_controls(tab, client):
    sent = client.get("/api/v1/events?kind=SlotSettled").json()["items"][0]
    paths = ["/", "/days", f"/days/{OPEN}", f"/days/{SETTLED}/slots/10:30", "/grid", "/offer"]
    paths += ["/participants", *(f"/participants/{id}" for id in (1, 2, 3, 4, 65534)), "/api"]
    paths += ["/ledger", "/events", f"/blocks/{sent['block']}", "/audit", "/search?q=o", "/no"]
    paths += [f"/transactions/{sent['transaction']}"]
    unlabelled = """[...document.querySelectorAll("input, select, svg[role=img]")]
        .filter(it => !it.labels?.length && !it.ariaLabel).map(it => it.outerHTML)"""
    tab.set_viewport_size({"width": 360, "height": 740})
    with served(client.app) as url:
        for path in paths:
            tab.goto(url + path)
            tab.evaluate("document.querySelectorAll('details').forEach(it => it.open = true)")
            assert tab.evaluate("document.documentElement.scrollWidth") == 360, path
            assert tab.evaluate(unlabelled) == [], path
