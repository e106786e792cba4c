from datetime import date

import pandas as pd
import pytest

from clearing.errors import InputError
from clearing.tables import ATO, BUY, SELL
from oracle.settings.settings import Settings
from peerwatt.files.frame import frame_sheet
from peerwatt.files.orders import read_offer

DAY = date(2027, 3, 13)


def offer(*rows):
    sheet = frame_sheet(pd.DataFrame(rows, columns=["slot", "side", "kwh", "price"]), "orders")
    return read_offer(sheet, Settings().slots(DAY), Settings().terms(DAY)).orders


def test_an_offer_from_a_frame():
    orders = offer(("00:15", "buy", 1.234, "ATO"), ("12:00", "sell", 0.1 + 0.2, 2.5))
    assert list(orders.rows()) == [(0, 1, BUY, 1_234, ATO), (0, 48, SELL, 300, 2_500_000)]


def test_rows_are_counted_from_zero():
    with pytest.raises(InputError, match="orders, row 1: price: the cell is empty"):
        offer(("00:15", "buy", 1, 3), ("12:00", "sell", 1, None))
