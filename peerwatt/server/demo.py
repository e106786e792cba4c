"""Only in the demo: an open tomorrow, a visitor's wallet, and a way to skip to the gate.

These routes act with keys that the server holds, so only the explorer's own pages may call them.
"""

import datetime as dt
import ipaddress
import threading
from contextlib import suppress

from fastapi import APIRouter, Depends, HTTPException, Request

from clearing.errors import InputError
from clearing.units import MONEY_PLACES
from ledger.formats.folder import Ledger
from ledger.hex import to_hex
from ledger.market.refusals import Stage
from ledger.market.signing import sign
from peerwatt.server.site import Site
from peerwatt.server.views.drafts import Asked, DraftRequest, draft
from peerwatt.studies.run.playing import Player
from peerwatt.studies.run.scenario import Member
from peerwatt.studies.run.study import study_scenario

VISITOR = Member("Visitor", bus=8, limit_watts=5_000, sells=True)
VISITOR_FUNDS = 1_000 * 10**MONEY_PLACES


class Settlement(Asked):
    date: dt.date


class Demo:
    def __init__(self, writer: Ledger) -> None:
        self._player, self._market = Player(writer), writer.market
        self._lock = threading.Lock()
        self.visitor = self._player.keys.participant(VISITOR.name)

    def open_next_day(self) -> None:
        """With the neighbours' offers in, and the visitor's wallet topped up."""
        market, last = self._market, self._market.last_day()
        assert last is not None
        if market.day(last).stage != Stage.OPEN:
            self._player.take_offers(study_scenario(last + dt.timedelta(days=1)))
        if market.account_of(self.visitor.address) is None:
            self._player.register([VISITOR], {})
        account = market.account_of(self.visitor.address)
        assert account is not None
        if account.free + account.locked < VISITOR_FUNDS * 3 // 4:
            self._player.fund({account.id: VISITOR_FUNDS - account.free})

    def settle(self, day: dt.date) -> str:
        """Returns the page that shows the result. A second click settles no second day."""
        with self._lock:
            if self._market.find_day(day) is None:
                raise InputError(f"the market has not opened {day}")
            self._player.settle(study_scenario(day))
            self.open_next_day()
        account = self._market.account_of(self.visitor.address)
        if account and self._market.stake(day, account.id).nonce:
            return f"/participants/{account.id}?date={day}"
        return f"/days/{day}"


def demo_router(demo: Demo, site: Site, host: str) -> APIRouter:
    def require_own_page(request: Request) -> None:
        authority, origin = request.headers.get("host", ""), request.headers.get("origin")
        if not _is_this_machine(authority, host) or origin not in (None, f"http://{authority}"):
            raise HTTPException(403, "only the demo's own pages may do this, opened by its address")

    router = APIRouter(
        prefix="/demo", include_in_schema=False, dependencies=[Depends(require_own_page)]
    )

    @router.get("/wallet")
    def wallet() -> dict[str, str]:
        return {"address": demo.visitor.address}

    @router.post("/signature")
    def signature(request: DraftRequest) -> dict[str, object]:
        """It signs only an offer that it has drafted itself."""
        request.address = demo.visitor.address
        with site.index.snapshot() as snapshot:
            drafted = draft(site, snapshot, request)
        if drafted.typed_data is None:
            raise InputError(" ".join(drafted.obstacles))
        return drafted.typed_data | {"signature": to_hex(sign(demo.visitor, drafted.typed_data))}

    @router.post("/settlement")
    def settlement(request: Settlement) -> dict[str, str]:
        page = demo.settle(request.date)
        site.index.catch_up()
        return {"page": page}

    return router


def _is_this_machine(authority: str, host: str) -> bool:
    """Another site can point a name of its own at this machine, but not a bare address."""
    name = authority if authority.endswith("]") else authority.rsplit(":", 1)[0]
    with suppress(ValueError):
        ipaddress.ip_address(name.strip("[]"))
        return True
    return name.lower() in ("localhost", host.lower())
