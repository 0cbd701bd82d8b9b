"""Whatever a release offered is still there. Additions pass, and a removal fails."""

from pathlib import Path

import pytest

from support.surface import surface

PINS = sorted((Path(__file__).parent / "fixtures").glob("surface-*.txt"))


@pytest.mark.parametrize("pin", PINS, ids=lambda pin: pin.stem)
def test_nothing_that_a_release_offered_is_gone(pin):
    released = set(pin.read_text("utf-8").splitlines())
    assert len(released) > 1000
    assert sorted(released - surface()) == []
