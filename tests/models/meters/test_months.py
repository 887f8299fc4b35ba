import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import PchipInterpolator

from models.meters.bills import Bill
from models.meters.history import Histories
from models.meters.months import spread


def adjoining(rows):
    reads = np.cumsum([0, *(length for length, _ in rows)]).tolist()
    return [Bill(reads[n], reads[n + 1], volume) for n, (_, volume) in enumerate(rows)]


@given(st.lists(st.tuples(st.integers(7, 100), st.integers(0, 5000)), min_size=1, max_size=20))
def test_volume_is_conserved_and_no_month_is_negative(rows):
    volume, _ = spread(Histories.of([adjoining(rows)]), np.arange(-10, 2040, 30)[None])
    assert volume.sum() == pytest.approx(sum(each for _, each in rows))
    assert volume.min() > -1e-9


def test_inner_bills_follow_scipys_monotone_spline():
    bills = adjoining([(60, 30), (55, 90), (70, 0), (30, 12), (61, 200), (59, 40)])
    curve = PchipInterpolator([0, *(b.end for b in bills)], np.cumsum([0, *(b.volume for b in bills)]))
    edges = np.arange(60, 276, 12)
    assert spread(Histories.of([bills]), edges[None])[0][0] == pytest.approx(np.diff(curve(edges)))


def test_a_gap_between_bills_gets_no_volume():
    volume, covered = spread(
        Histories.of([[Bill(0, 45, 9.0), Bill(90, 120, 4.0)]]), np.arange(0, 121, 30)[None]
    )
    assert volume[0] == pytest.approx([6, 3, 0, 4])
    assert covered[0] == pytest.approx([1, 0.5, 0, 1])
