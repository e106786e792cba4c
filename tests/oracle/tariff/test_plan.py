import json

import pandapower
from pytest import approx

from oracle.tariff.plan import Work, grow
from tests.oracle.feeders import network
from tests.oracle.grid.nets import fresh


def loaded(kw):
    """Two short lines of 100 kW in a row; the second carries half of the load."""
    net = network([(0, 1, 2), (1, 2, 1)])
    for bus in (1, 2):
        pandapower.create_load(net, bus, kw / 2000)
    return net


def test_a_line_is_laid_in_the_year_before_it_would_pass_its_limit(peerwatt, tmp_path):
    net = loaded(70)
    pandapower.create_sgen(net, 2, 0.05)
    pandapower.to_json(net, str(tmp_path / "feeder.json"))
    flags = ["--feeder", tmp_path / "feeder.json", "--horizon", 11, "--json"]
    result = json.loads(peerwatt("tariff", "plan", *flags).out)

    # 70 kW × 1.0303^4 is 78.9 in year 5, and 81.3 in year 6. The generator does not count.
    cost = 0.002 * 261_612.30 * 1.03**5
    assert [(work["element"], work["year"]) for work in result["works"]] == [("line 0", 5)]
    years = result["years"]
    assert [year["line_percent"] for year in years[4:6]] == approx([78.9, 40.6], abs=0.1)
    bases = [109_247] * 4 + [109_247 + cost] * 5 + [209_308 + cost] * 2
    assert [float(year["base"]) for year in years] == approx(bases)
    # The annuity factor over 20 years is 17,284.70 ÷ 220,423.50.
    assert float(years[9]["annual_cost"]) == approx(1.02 * bases[9] * 17_284.70 / 220_423.50)


def test_a_line_far_over_its_limit_gets_as_many_circuits_as_it_needs():
    net = loaded(200)
    (peak,) = grow(net, [1], (80, 85))
    assert sorted(work.index for work in peak.works) == [0, 0, 1]
    assert {work.year for work in peak.works} == {0}
    assert net.line.parallel.tolist() == [1, 1]


def test_a_transformer_is_replaced_once_by_the_next_size_that_fits():
    net = fresh()
    high, low = pandapower.create_bus(net, 22), pandapower.create_bus(net, 0.4)
    pandapower.create_ext_grid(net, high)
    pandapower.create_transformer_from_parameters(net, high, low, 0.16, 22, 0.4, 1, 4, 0, 0)
    pandapower.create_load(net, low, 0.1)
    assert [peak.works for peak in grow(net, [1.3, 1.4, 3], (80, 85))] == [
        (),
        (Work(1, "trafo", 0, kva=250),),
        (Work(2, "trafo", 0, kva=400),),
    ]


def test_a_load_that_cannot_be_solved_gets_a_message(peerwatt):
    finished = peerwatt("tariff", "plan", "--peak-kw", 5000)
    assert finished.status == 2
    assert "does not converge at the peak of year 1" in finished.err
