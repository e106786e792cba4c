"""A member of a served market, with nothing but web3.py. It works under either set of rules.

LEDGER_URL=http://127.0.0.1:8000 PRIVATE_KEY=0x... python web3_member.py STEP ...

join NAME                       register; only the operator can send that, so set OPERATOR_KEY
deposit AMOUNT                  pay in tokens that the key holds
offer DAY TIME buy|sell WH PRICE
trades DAY                      the key's trades, and who paid which part of the wheeling
"""

import json
import os
import sys
import time
from decimal import Decimal
from urllib.request import Request, urlopen

from web3 import Account, Web3
from web3.middleware import SignAndSendRawMiddlewareBuilder

SITE = os.environ["LEDGER_URL"]
NANO, MICRO, BPS = 10**9, 10**6, 10_000
BUS, LIMIT_WATTS = 12, 10_000
member = Account.from_key(os.environ["PRIVATE_KEY"])


def ask(path, message=None):
    body = message and json.dumps(message).encode()
    request = Request(f"{SITE}/api/v1/{path}", body, {"Content-Type": "application/json"})
    with urlopen(request) as answer:
        return json.load(answer)


door, contracts = ask("door"), ask("abi")
community = door["domain"]["version"] != "1"


def sign(key, message, **types):
    """`types` are written as in Solidity, such as Order="uint8 slot,string time"."""
    fields = {
        name: [dict(zip(("type", "name"), it.split(), strict=True)) for it in text.split(",")]
        for name, text in types.items()
    }
    return key.sign_typed_data(door["domain"], fields, message).signature


def connect(key):
    """The market and its token, for transactions from `key`. A private market needs a sign-in."""
    headers = {"Content-Type": "application/json"}
    if door.get("private"):
        message = {"site": SITE, "challenge": ask("sign-in/challenge", {"site": SITE})["challenge"]}
        signature = sign(key, message, SignIn="string site,string challenge").to_0x_hex()
        token = ask("sign-in", message | {"key": key.address, "signature": signature})["token"]
        headers["Authorization"] = f"Bearer {token}"
    w3 = Web3(Web3.HTTPProvider(f"{SITE}/api/v1/rpc", {"headers": headers}))
    w3.middleware_onion.inject(SignAndSendRawMiddlewareBuilder.build(key), layer=0)
    w3.eth.default_account = key.address
    return w3.eth.contract(**contracts["market"]), w3.eth.contract(**contracts["token"])


def join(name):
    """As a buyer. A seller also signs the contract's `feeTerms()`."""
    market, _ = connect(Account.from_key(os.environ["OPERATOR_KEY"]))
    form = {"participant": member.address, "name": name, "bus": BUS, "limitWatts": LIMIT_WATTS}
    form |= {"sells": False, "feeNano": 0, "feeShareBps": 0}
    if community:
        expiry = door["time"] + 3600
        kind = (
            "address participant,string name,uint32 bus,uint8 phase,uint24 limitWatts,bool sells,"
            "uint96 feeNano,uint16 feeShareBps,uint64 nonce,uint40 expiry"
        )
        signed = sign(member, form | {"phase": 0, "nonce": 0, "expiry": expiry}, Registration=kind)
        fields = (BUS, 0, LIMIT_WATTS, False), (0, 0), (0, expiry, signed)
    else:
        kind = (
            "address participant,string name,uint32 bus,uint32 limitWatts,bool sells,"
            "uint96 feeNano,bool feeFromDeposit,uint16 feeShareBps"
        )
        signed = sign(member, form | {"feeFromDeposit": False}, Registration=kind)
        fields = BUS, LIMIT_WATTS, False, signed
    market.functions.register([(member.address, name, *fields)]).transact()
    return market.functions.idOf(member.address).call()


def deposit(amount):
    market, token = connect(member)
    account, units = market.functions.idOf(member.address).call(), int(Decimal(amount) * NANO)
    token.functions.approve(market.address, units).transact()
    payment = (account, units, bytes(32)) if community else (account, units)
    return market.functions.deposit([payment]).transact().to_0x_hex()


def offer(day, start, side, wh, price):
    market, _ = connect(member)
    published = ask(f"terms/{day}")
    slot, wh, limit = published["times"].index(start), int(wh), int(Decimal(price) * MICRO)
    order = {"slot": slot, "time": start, "side": side, "wattHours": wh}
    message = {
        "participant": member.address,
        "day": published["terms"]["day"],
        "terms": published["terms_hash"],
        "nonce": int(time.time() * 1000),
        "orders": [order | {"atTheOpen": False, "limitMicroPerKwh": limit}],
    }
    signature = sign(
        member,
        message,
        Offer="address participant,uint32 day,bytes32 terms,uint64 nonce,Order[] orders",
        Order="uint8 slot,string time,string side,uint32 wattHours,bool atTheOpen,"
        "uint32 limitMicroPerKwh",
    )
    packed = bytes([slot, 1 if side == "buy" else 3]) + limit.to_bytes(4) + wh.to_bytes(3)
    signed = (member.address, message["nonce"], packed, signature)
    return market.functions.submitOffer(message["day"], signed).transact().to_0x_hex()


def trades(day):
    market, _ = connect(member)
    me, number = market.functions.idOf(member.address).call(), int(day.replace("-", ""))
    state, _ = market.functions.dayOf(number).call()
    opened_at = state[9]
    blocks = {"from_block": opened_at, "argument_filters": {"day": number}}
    (opened,) = market.events.DayOpened.get_logs(**blocks)
    found = []
    for event in market.events.SlotSettled.get_logs(**blocks):
        packed = event.args.trades
        if not community:
            packed = b"".join(word.to_bytes(32) for word in packed)
        for trade in (packed[at : at + 32] for at in range(0, len(packed), 32)):
            buyer, seller, wh, wheeling = (
                int.from_bytes(trade[start:end])
                for start, end in ((0, 2), (2, 4), (4, 8), (24, 32))
            )
            sellers = wheeling * (BPS - opened.args.terms.buyerShareBps) // BPS
            if me in (buyer, seller):
                split = {"buyer": (wheeling - sellers) / NANO, "seller": sellers / NANO}
                found.append({"slot": event.args.slot, "wh": wh, "wheeling": split})
    return found


if __name__ == "__main__":
    step = {"join": join, "deposit": deposit, "offer": offer, "trades": trades}[sys.argv[1]]
    print(json.dumps(step(*sys.argv[2:])))
