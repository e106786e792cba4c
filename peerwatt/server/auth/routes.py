"""Signing in and out."""

from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from pydantic import BaseModel, Field

from ledger.chains.pauses import give_way, pausing_with
from ledger.formats.messages import PREFIX, sign_in_data
from ledger.formats.stored import Address, Fields
from ledger.hex import from_hex, to_hex
from ledger.market import passkeys
from ledger.market.signatures import TypedData, digest_of_data
from peerwatt.server.auth.audience import SignInNeeded, Viewer, account_holder, anyone, viewer
from peerwatt.server.auth.gate import Gate
from peerwatt.server.auth.sessions import Challenges
from peerwatt.server.values import refusals

Bytes = Annotated[str, Field(pattern="^0x([0-9a-fA-F]{2})*$", max_length=4_098)]
Words = Annotated[str, Field(pattern="^[!-~]{1,300}$")]


class ChallengeRequest(Fields):
    site: Words = Field(description="The scheme, host and port at which you reach this server")


class Challenge(BaseModel):
    challenge: str
    typed_data: TypedData
    digest: str = Field(description="The hash of `typed_data`, which is a passkey's challenge")


class Assertion(Fields):
    """As the browser gives them."""

    authenticator_data: Bytes
    client_data: Bytes
    signature: Bytes


class SignIn(ChallengeRequest):
    """With `key` and `signature`, or else with `passkey`."""

    challenge: Words
    key: Address | None = None
    signature: Bytes | None = None
    passkey: Assertion | None = None
    cookie: bool = Field(default=False, description="Set a cookie, in the place of `token`")


class SignOut(Fields):
    everywhere: bool = False


class Session(BaseModel):
    key: str
    account: int | None = Field(description="None for an auditor or a delegate")
    name: str | None
    public_key: str | None = Field(description="A passkey's")
    only_accounts: list[int] | None = Field(
        description="Where it may not fetch the ledger: its account, and those that it acts for"
    )
    token: str | None = Field(default=None, description="Send it as `Authorization: Bearer`")


class DeviceToken(BaseModel):
    token: str


def sign_in_router(gate: Gate) -> APIRouter:
    market, challenges = gate.ledger.market, Challenges()
    own_site = Depends(gate.require_own_site)
    refused = refusals(400, 401, 403, 413, 422, 429)
    router = APIRouter(prefix=PREFIX, tags=["sign-in"], responses=refused, dependencies=[own_site])

    @router.post("/sign-in/challenge")
    @anyone
    def get_challenge(asked: ChallengeRequest, request: Request) -> Challenge:
        """What to sign. It is good once, for five minutes."""
        gate.sites.require_own(request, asked.site)
        challenge = challenges.make()
        data = sign_in_data(market.domain, asked.site, challenge)
        return Challenge(challenge=challenge, typed_data=data, digest=to_hex(digest_of_data(data)))

    @router.post("/sign-in")
    @anyone
    def sign_in(answer: SignIn, request: Request, response: Response) -> Session:
        """For a member, its delegate, a role or a named auditor."""
        gate.sites.require_own(request, answer.site)
        challenges.require_fresh(answer.challenge)
        key = _signer(gate, request, answer)
        found = _admitted(gate, key)
        with challenges.spending(answer.challenge):
            session = _session(gate, found)
            if answer.cookie:
                gate.start_session(request, response, key)
            else:
                session.token = gate.new_token(key, "command")
        return session

    @router.get("/session")
    @anyone
    def get_session() -> Session:
        """Who is signed in. 401 where nobody is."""
        if viewer().key is None:
            raise SignInNeeded("nobody is signed in")
        return _session(gate, viewer())

    @router.post("/sign-out", status_code=204)
    @anyone
    def sign_out(request: Request, response: Response, wish: SignOut | None = None) -> None:
        """Ends this session. `everywhere` ends all of the key's, and its device token."""
        if wish and wish.everywhere and (key := viewer().key):
            gate.sessions.end_all(key, "browser", "command", "device")
        gate.end_session(request, response)

    @router.post("/device-token")
    @account_holder
    def make_device_token() -> DeviceToken:
        """A token that reads only your expected prices. It replaces any earlier one."""
        return DeviceToken(token=gate.new_token(str(viewer().key), "device"))

    @router.delete("/device-token", status_code=204)
    @account_holder
    def revoke_device_token() -> None:
        """Your devices can read no more."""
        gate.sessions.end_all(str(viewer().key), "device")

    return router


def _signer(gate: Gate, request: Request, answer: SignIn) -> str:
    market = gate.ledger.market
    data = sign_in_data(market.domain, answer.site, answer.challenge)
    if answer.passkey:
        return _passkey_of(gate, request, answer.passkey, digest_of_data(data))
    if answer.key is None or answer.signature is None:
        raise HTTPException(422, "give `key` and `signature`, or else `passkey`")
    signature = from_hex(answer.signature)
    if passkeys.is_from(answer.key, signature):
        gate.require_own_passkey(request, signature)
    if not market.is_signed_by(answer.key, data, signature):
        raise SignInNeeded(f"that is not the signature of {answer.key} on this challenge")
    return answer.key


def _passkey_of(gate: Gate, request: Request, answer: Assertion, digest: bytes) -> str:
    """An assertion does not name its key, so each of the ledger's is tried."""
    parts = map(from_hex, (answer.authenticator_data, answer.client_data, answer.signature))
    nobody = bytes(passkeys.PUBLIC_KEY_BYTES)
    assertion = passkeys.encode(nobody, *parts).removeprefix(nobody)
    gate.require_own_passkey(request, nobody + assertion)
    for public_key in gate.public_keys():
        give_way()
        if passkeys.verify(digest, public_key + assertion):
            return passkeys.address_of(public_key)
    raise HTTPException(403, "that passkey holds no account in this market")


def _admitted(gate: Gate, key: str) -> Viewer:
    # It may have been registered, named or retired a moment ago.
    with pausing_with(None):
        gate.index.catch_up()
        with gate.index.snapshot() as snapshot:
            found = gate.viewer_in(snapshot, key)
    if found.key is None:
        raise HTTPException(403, f"the key {key} was retired when its account moved to a new key")
    if not found.is_known:
        raise HTTPException(
            403, f"the key {key} is not registered, and is no delegate or auditor of this market"
        )
    return found


def _session(gate: Gate, asking: Viewer) -> Session:
    key, account = str(asking.key), asking.account
    with gate.index.snapshot() as snapshot:
        name = None if account is None else snapshot.standing(account).name
    public_key = gate.public_key(key)
    return Session(
        key=key,
        account=account,
        name=name,
        public_key=to_hex(public_key) if public_key else None,
        only_accounts=None if asking.reads_ledger else sorted(asking.accounts),
    )
