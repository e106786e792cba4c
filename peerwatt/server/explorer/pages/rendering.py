"""From a template and its values to a response, inside the frame that every page shares."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache

from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, StrictUndefined

from ledger.market.market import OPERATOR, ORACLE, UTILITY
from peerwatt.books.snapshot import Snapshot
from peerwatt.server.auth.audience import viewer
from peerwatt.server.explorer.pages.formats import FILTERS
from peerwatt.server.explorer.views.market import Market, market_view
from peerwatt.server.site import Site


@dataclass(frozen=True)
class Visit:
    site: Site
    snapshot: Snapshot
    market: Market

    def show(self, template: str, status: int = 200, **values: object) -> HTMLResponse:
        return render(template, status, market=self.market, demo=self.site.demo, **values)


@contextmanager
def visit(site: Site) -> Iterator[Visit]:
    with site.index.snapshot() as snapshot:
        yield Visit(site, snapshot, market_view(site, snapshot))


def render(template: str, status: int, **values: object) -> HTMLResponse:
    return HTMLResponse(_templates().get_template(f"{template}.html").render(values), status)


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("peerwatt.server"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters.update(FILTERS)
    environment.globals.update(OPERATOR=OPERATOR, UTILITY=UTILITY, ORACLE=ORACLE, viewer=viewer)
    return environment
