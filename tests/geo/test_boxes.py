import pytest

from capstore.geo.boxes import around


@pytest.mark.parametrize(
    ("boxes", "whole"),
    [
        ([(5, 58, 12, 62)], (5, 58, 12, 62)),
        ([(20, 68, 30, 71), (-10, 36, 3, 44)], (-10, 36, 30, 71)),
        ([(-177, -45, -176, -43), (166, -47, 179, -34)], (166, -47, 184, -34)),
        # A box inside another opens no gap after itself.
        ([(-170, 0, 170, 1), (-160, 0, -159, 1), (160, 0, 161, 1)], (-170, 0, 170, 1)),
    ],
)
def test_the_narrowest_box_around_others(boxes, whole):
    assert around(boxes) == whole
