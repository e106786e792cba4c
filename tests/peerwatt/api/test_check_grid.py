"""`peerwatt.check_grid`, on a network small enough to work out by hand."""

import pandapower as pp
import pytest

from peerwatt import PeerwattError, check_grid

PLACES = [{"participant": "Sun", "bus": 1}]


@pytest.fixture(scope="module")
def net():
    """One short cable for 100 A at 400 V, which is 69.28 kVA."""
    net = pp.create_empty_network()
    source, home = pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, source)
    pp.create_line_from_parameters(net, source, home, 0.001, 0.1, 0.01, 0, 0.1)
    return net


def selling(kwh):
    return [{"participant": "Sun", "slot": "12:00", "side": "sell", "kwh": kwh, "price": 3}]


def test_an_order_is_capped_at_what_the_cable_may_carry(net):
    result = check_grid(net, selling(20), PLACES, market={"limits": {"line_percent": 50}})
    (cap,) = result["caps"]
    assert result["safe"] and (cap["participant"], cap["ordered_kwh"]) == ("Sun", "20")
    assert float(cap["kwh"]) == pytest.approx(69.28 / 2 / 4, rel=0.01)


def test_a_background_load_that_breaks_a_limit_is_no_error(net):
    result = check_grid(net, background=[{"bus": 1, "slot": "12:00", "load_kw": 62.352}])
    assert (result["safe"], result["slots"][48]["status"]) == (False, "broken")
    assert result["slots"][48]["line_percent"] == pytest.approx(90, abs=0.1)


def test_slips_name_the_table_and_row(net):
    for words, tables in {
        "orders and participants together": [selling(1)],
        "participants, row 0: .*7": [selling(1), [{"participant": "Sun", "bus": 7}]],
        "orders, row 0: 'Sun' is not in participants": [
            selling(1),
            [{"participant": "A", "bus": 1}],
        ],
    }.items():
        with pytest.raises(PeerwattError, match=words):
            check_grid(net, *tables)
    with pytest.raises(PeerwattError, match="net: "):
        check_grid(pp.create_empty_network())
    with pytest.raises(TypeError, match="not str"):
        check_grid("feeder.json")
