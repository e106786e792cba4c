import numpy as np
import pytest

from clearing.batteries import Batteries, run_batteries


def run(batteries, nets, follow, present=True):
    nets = np.array(nets)
    columns = Batteries(*map(np.array, zip(*batteries, strict=True)))
    present, follow = np.broadcast_to(present, nets.shape), np.broadcast_to(follow, nets.shape[1])
    flows, stored = run_batteries(columns, np.zeros(len(nets)), nets, present, follow)
    return flows.tolist(), stored.tolist()


def test_a_battery_serves_its_home_within_its_power_and_capacity():
    # Half is lost each way: 1,600 Wh in fill it, and 400 Wh come back.
    flows, stored = run([(800, 1000, 0.25)], [[50, -3000, -3000, -3000, 300, 300, 300]], False)
    assert (flows, stored) == ([[0, 1000, 600, 0, -300, -100, 0]], [0])


def test_following_the_feeder_takes_up_a_neighbours_surplus_and_gives_it_back():
    batteries, nets = [(300, 900, 1), (100, 900, 1), (0, 0, 1)], [[0, 0], [0, 0], [-200, 400]]
    assert run(batteries, nets, False)[0] == [[0, 0]] * 3
    assert run(batteries, nets, True)[0] == [[150, -150], [50, -50], [0, 0]]
    assert run(batteries, nets, True, [[False], [True], [True]])[0] == [[0, 0], [100, -100], [0, 0]]


def test_following_the_feeder_stores_nothing_that_a_neighbour_can_use_now():
    assert run([(900, 900, 0.9), (0, 0, 1)], [[-500], [300]], True)[0] == [[200], [0]]


@pytest.mark.parametrize("follow", [False, True])
def test_energy_balances_in_every_slot(follow):
    random = np.random.default_rng(5)
    capacity, power = np.array([6400, 900, 0, 13_500]), np.array([1250, 700, 500, 90])
    round_trip = np.array([0.9, 0.5, 0.9, 1])
    batteries, stored = Batteries(capacity, power, round_trip), np.zeros(4)
    taken, given = np.zeros((2, 4))
    for step in range(500):
        net = random.integers(-1500, 1500, (4, 1)) + int(900 * np.sin(step / 9))
        flows, stored = run_batteries(batteries, stored, net, net != 0, np.array([follow]))
        flow, net = flows[:, 0], net[:, 0]
        taken, given = taken + flow.clip(0), given + (-flow).clip(0)
        assert stored == pytest.approx(taken * round_trip**0.5 - given / round_trip**0.5, abs=1e-6)
        assert ((stored > -1e-6) & (stored < capacity + 1e-6) & (abs(flow) <= power)).all()
        if not follow:
            assert ((flow * net <= 0) & (abs(flow) <= abs(net))).all()
    assert (given[capacity > 0] > capacity[capacity > 0]).all()
