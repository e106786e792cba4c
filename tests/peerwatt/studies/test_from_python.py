"""The studies called as a notebook or a service would: with values, and with nothing printed."""

from datetime import date
from decimal import Decimal
from fractions import Fraction

import pytest

from oracle.settings.settings import Settings
from peerwatt.reports.run import played_text
from peerwatt.studies.clear import clear_file
from peerwatt.studies.run.from_files import DayFiles, run_files
from peerwatt.studies.tariff.cost import yearly_returns

DAY = date(2027, 3, 1)


@pytest.fixture
def orders(file):
    return file("participant,slot,side,kwh,price", "Mali,12:00,buy,2,4", "Noi,12:00,sell,1.5,4")


def test_clearing_a_file_returns_its_trades(orders, capsys):
    cleared = clear_file(orders, Settings(), DAY)
    trades = cleared.result.trades
    assert [cleared.names[who] for who in (*trades.buyer, *trades.seller)] == ["Mali", "Noi"]
    assert trades.wh.tolist() == [1500]
    assert cleared.result.prices == {cleared.slots.index("12:00"): 4_000_000}
    assert capsys.readouterr() == ("", "")


def test_a_played_day_outlives_its_ledger(orders, tmp_path, capsys):
    played = run_files(tmp_path / "ledger", DayFiles(orders), Settings(), DAY)
    assert played.cleared.result.trades.wh.tolist() == [1500]
    assert not played.delivery_verified
    assert "1 trade of 1.500 kWh in all" in played_text(played)
    assert capsys.readouterr() == ("", "")


def test_a_years_revenue_gives_the_rate():
    returns = yearly_returns(Settings(), traded_kwh_per_day=Decimal(10), revenue=Decimal(730))
    assert (returns.traded_kwh, returns.rate) == (3650, Fraction(1, 5))
