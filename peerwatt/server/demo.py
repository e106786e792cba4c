"""Only in the demo: an open tomorrow, a visitor's wallet, and ways to skip ahead.

These routes act with keys that the server holds, so only the explorer's own pages may call them.
"""

import datetime as dt
import ipaddress
import threading
from contextlib import suppress
from dataclasses import replace
from itertools import count

import numpy as np
from fastapi import APIRouter, Depends, HTTPException, Request

from clearing.errors import InputError
from clearing.slots import SLOTS_PER_HOUR
from clearing.tables import Readings
from clearing.units import MONEY_PLACES
from ledger.folder import Ledger
from ledger.hex import to_hex
from ledger.market.refusals import Stage
from ledger.market.signatures import sign
from peerwatt.files.readings import ReadingsFile
from peerwatt.files.roster import Home, Roster, Row
from peerwatt.roles import roster
from peerwatt.roles.session.keystore import HeldKey
from peerwatt.server.account.visit import session_on
from peerwatt.server.auth.audience import account_holder, overseers, viewer
from peerwatt.server.explorer.views.drafts import Asked, DraftRequest, draft
from peerwatt.server.site import Site
from peerwatt.studies.run.demo_days import HOMES, community_scenario, study_scenario
from peerwatt.studies.run.player import Player
from peerwatt.studies.run.scenario import Member, Scenario

VISITOR = Member("Visitor", bus=8, limit_watts=5_000, sells=True)
VISITOR_FUNDS = 1_000 * 10**MONEY_PLACES
_GUEST_WATTS, _GUEST_VAT_BPS, _GUEST_PAYMENT = 5_000, 700, 200 * 10**MONEY_PLACES


class Guest(Asked):
    sells: bool


class Settlement(Asked):
    date: dt.date


class Demo:
    def __init__(self, writer: Ledger) -> None:
        self._player, self._market = Player(writer), writer.market
        self._scenario = community_scenario if writer.market.rules.shares else study_scenario
        self._lock = threading.Lock()
        self.visitor = self._player.keys.participant(VISITOR.name)
        self.operator = HeldKey(self._player.keys.operator)

    def invite(self, sells: bool) -> str:
        """Puts a made-up home on the roster, and returns its link."""
        ledger = self._player.ledger
        with self._lock:
            taken = {*roster.roster_in(ledger.path), *(a.name for a in self._market.participants())}
            number = next(at for at in count(1) if f"Guest {at}" not in taken)
            names = f"Guest {number}", f"Demo Guest {number}"
            row = Row(f"DEMO-{number:04}", _GUEST_WATTS, sells)
            home = Home(*names, (row,), VISITOR.bus, vat_bps=_GUEST_VAT_BPS)
            roster.load(ledger.path, Roster.of([home]))
            return roster.invite(session_on(ledger), ledger.path, [home.nickname])[0].url()

    def pay_in(self, account: int) -> None:
        with self._lock:
            self._player.fund({account: _GUEST_PAYMENT})

    def open_next_day(self) -> None:
        """With the neighbours' offers in, and the visitor's wallet topped up."""
        market, last = self._market, self._market.last_day()
        assert last is not None
        if market.day(last).stage != Stage.OPEN:
            self._player.take_offers(self._scenario(last + dt.timedelta(days=1)))
        if market.account_of(self.visitor.address) is None:
            self._player.register([VISITOR], {})
        account = market.account_of(self.visitor.address)
        assert account is not None
        if account.free + account.locked < VISITOR_FUNDS * 3 // 4:
            self._player.fund({account.id: VISITOR_FUNDS - account.free})

    def settle(self, day: dt.date, to_readings: bool) -> str:
        """Returns the page that shows the result. A second click settles no second day.

        `to_readings` also closes the day, on made-up readings for every member.
        """
        market = self._market
        if to_readings and not market.rules.shares:
            raise InputError("this demo has no meters; the one under the community rules has")
        with self._lock:
            if market.find_day(day) is None:
                raise InputError(f"the market has not opened {day}")
            # The clock is about to pass them, and they would close with no readings.
            for earlier in market.active_days():
                if earlier < day and market.day(earlier).stage == Stage.METERING:
                    self._player.settle(self._with_readings(earlier))
            self._player.settle(replace(self._scenario(day), readings=None))
            if to_readings and market.day(day).stage == Stage.METERING:
                self._player.settle(self._with_readings(day))
            self.open_next_day()
        account = market.account_of(self.visitor.address)
        if account and market.stake(day, account.id).nonce:
            return f"/participants/{account.id}?date={day}"
        return f"/days/{day}"

    def _with_readings(self, day: dt.date) -> Scenario:
        """Whoever has joined the street gets the readings of a home like its own."""
        scenario, market = community_scenario(day), self._market
        assert scenario.readings is not None
        street, homes = scenario.readings.readings, scenario.readings.names
        names: list[str] = []
        parts = []
        for member, connection in market.connections(market.day(day)).items():
            name = market.account(member).name
            # The visitor's first offer is to buy, so its home has no panels.
            has_panels = connection.sells and name != VISITOR.name
            alike = [at for at, home in enumerate(HOMES) if bool(home.pv_kw) == has_panels]
            like = homes.index(name) if name in homes else alike[member % len(alike)]
            own, limit = street.take(street.participant == like), connection.limit_watts
            flows = (np.minimum(wh, limit // SLOTS_PER_HOUR) for wh in own.columns()[2:])
            parts.append(Readings(np.full_like(own.slot, len(names)), own.slot, *flows))
            names.append(name)
        read = Readings.join(parts)
        return replace(scenario, readings=ReadingsFile(names, read, np.arange(len(read))))


def demo_router(demo: Demo, site: Site, host: str) -> APIRouter:
    def require_own_page(request: Request) -> None:
        authority, origin = request.headers.get("host", ""), request.headers.get("origin")
        if not _is_this_machine(authority, host) or origin not in (None, f"http://{authority}"):
            raise HTTPException(403, "only the demo's own pages may do this, opened by its address")

    router = APIRouter(
        prefix="/demo", include_in_schema=False, dependencies=[Depends(require_own_page)]
    )

    @router.get("/wallet")
    @overseers
    def wallet() -> dict[str, str]:
        return {"address": demo.visitor.address}

    @router.post("/signature")
    @overseers
    def signature(request: DraftRequest) -> dict[str, object]:
        """It signs only an offer that it has drafted itself."""
        request.address = demo.visitor.address
        with site.index.snapshot() as snapshot:
            drafted = draft(site, snapshot, request)
        if drafted.typed_data is None:
            raise InputError(" ".join(drafted.obstacles))
        return drafted.typed_data | {"signature": to_hex(sign(demo.visitor, drafted.typed_data))}

    @router.post("/settlement")
    @overseers
    def settlement(request: Settlement) -> dict[str, str]:
        page = demo.settle(request.date, to_readings=False)
        site.index.catch_up()
        return {"page": page}

    @router.post("/readings")
    @overseers
    def readings(request: Settlement) -> dict[str, str]:
        page = demo.settle(request.date, to_readings=True)
        site.index.catch_up()
        return {"page": page}

    @router.post("/invitation")
    @overseers
    def invitation(guest: Guest) -> dict[str, str]:
        return {"page": demo.invite(guest.sells)}

    @router.post("/payment", status_code=204)
    @account_holder
    def payment() -> None:
        demo.pay_in(viewer().account or 0)
        site.index.catch_up()

    return router


def _is_this_machine(authority: str, host: str) -> bool:
    """Another site can point a name of its own at this machine, but not a bare address."""
    name = authority if authority.endswith("]") else authority.rsplit(":", 1)[0]
    with suppress(ValueError):
        ipaddress.ip_address(name.strip("[]"))
        return True
    return name.lower() in ("localhost", host.lower())
