import pytest
from scipy.integrate import dblquad

from nlosloc.models.area import Area
from nlosloc.models.scene.belief import nearness_total


@pytest.mark.parametrize("bounds", [(-30, -80, 200, 10), (500, 20, 520, 90), (1e5, 1e5, 1e5 + 1, 1e5 + 2)])
def test_the_position_prior_is_normalized(bounds):
    total, _ = dblquad(lambda y, x: (1 + (x * x + y * y) / 40**2) ** -1.5, *bounds[::2], *bounds[1::2])
    assert nearness_total(Area(*bounds), 40) == pytest.approx(total, rel=1e-5)
