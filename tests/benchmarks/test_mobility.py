import math

import numpy as np
import pytest

from benchmarks import mobility


@pytest.mark.parametrize("start_hz", [30, 300, 3000])
def test_the_walk_finds_where_a_rising_loss_passes_the_limit(start_hz):
    def losses_at(doppler_hz):
        return [min(0.01 * (doppler_hz / 250) ** 4, 1)] * 2

    walked = mobility.walk(losses_at, start_hz, 1e4, 0.01)
    assert mobility.greatest_hz(*walked, 0.01)[0] == pytest.approx(250, rel=0.03)


@pytest.mark.parametrize(("loss", "expected_hz"), [(0.5, 0), (0.0, math.inf)])
def test_a_loss_that_never_crosses_gives_no_figure(loss, expected_hz):
    walked = mobility.walk(lambda _: [loss] * 2, 100, 1000, 0.01)
    assert np.all(mobility.greatest_hz(*walked, 0.01) == expected_hz)


def test_only_interference_between_carriers_parts_the_two_bounds(monkeypatch):
    link = mobility.LINKS["anchored-2k"]._replace(bursts=6, opening_bursts=0)
    monkeypatch.setitem(mobility.LINKS, "short", link)
    assert mobility.loss("short", "known-channel", 50, 0) == mobility.loss("short", mobility.LIMIT, 50, 0) == 0
    assert mobility.loss("short", "known-channel", 2400, 0) > 0.9
    assert mobility.loss("short", mobility.LIMIT, 2400, 0) < 0.3
