"""Compiled code that works on ordinary objects must do what the interpreter does."""

import enum
import sys
import weakref

import numpy as np
import pytest

from gnss_ins_fusion._jit import floats, jitable
from gnss_ins_fusion.filter.cloneable import Cloneable
from gnss_ins_fusion.vectors import Array, Array2, Vector

entries = pytest.importorskip("gnss_ins_fusion._jit.entries")


class Light(enum.Enum):
    RED = "red"
    GREEN = "green"


class Wheel:
    """Without slots."""

    turns: int

    def __init__(self):
        self.turns = 0


class Cart(Cloneable):
    wheels: list[Wheel]
    seen: dict[Light, int]
    light: Light
    place: Vector
    loads: Array2
    limit: float | None
    note: str
    last: tuple[float, list[float]]
    never_set: float

    def __init__(self, limit=None):
        self.wheels, self.seen, self.light = [Wheel(), Wheel()], dict.fromkeys(Light, 0), Light.GREEN
        self.place, self.loads, self.limit, self.note = (0.0, 1.0, 2.0), np.ones((2, 3)), limit, ""

    @property
    @jitable
    def may_go(self) -> bool:
        return self.light is not Light.RED and not self.note

    @jitable
    def roll(self, way: float, reason: str = "rolled too far") -> None:
        for wheel in self.wheels:
            wheel.turns += 1
        self.seen[self.light] += len(self.wheels)
        self.place = self.place[0] + way, self.place[1], self.place[2]
        if self.limit is not None and self.place[0] > self.limit:
            self.light, self.note = Light.RED, reason if way > 1 else "crept"

    def reload(self, row: Array) -> float:
        self.loads = np.outer(row, row)
        return float(row.sum())


def drive(cart: Cart, way: float, steps: int) -> float:
    for _ in range(steps):
        if cart.may_go:
            cart.roll(way)
    old = cart.loads
    old[1, 2] += way
    total = cart.reload(old[1])
    for _ in range(20):  # which would take the memory of `old`, if that had been freed
        cart.reload(cart.loads[0, :3])
    cart.last = total, floats(old[1])
    return cart.never_set if steps < 0 else total


@pytest.fixture(scope="module")
def compiled():
    return entries.Kernel(drive).for_python()


def state_of(cart):
    plain = cart.seen, cart.light, cart.place, cart.note, cart.last, cart.loads.tolist()
    return *plain, [wheel.turns for wheel in cart.wheels]


@pytest.mark.parametrize(
    ("limit", "way", "note"), [(None, 2.0, ""), (5.0, 2.0, "rolled too far"), (1, 0.5, "crept")]
)
def test_it_leaves_the_objects_as_the_interpreter_does(compiled, limit, way, note):
    ours, theirs = Cart(limit), Cart(limit)
    assert compiled(ours, way, 5) == drive(theirs, way, 5) == 3 + way
    assert state_of(ours) == state_of(theirs) and ours.note == note


def test_it_keeps_no_object_alive_and_frees_none_early(compiled):
    cart = Cart()
    replaced, kept = weakref.ref(cart.loads), (cart, cart.wheels, cart.wheels[0], cart.seen, Light.GREEN)
    compiled(cart, 1.0, 1)
    before = list(map(sys.getrefcount, kept))
    compiled(cart, 1.0, 100)
    assert list(map(sys.getrefcount, kept)) == before and replaced() is None


@pytest.mark.parametrize(
    ("spoil", "steps", "error"),
    [
        (lambda cart: None, -1, AttributeError),
        (lambda cart: setattr(cart, "limit", "far"), 1, TypeError),
        (lambda cart: cart.seen.clear(), 1, KeyError),
        (lambda cart: setattr(cart, "reload", lambda _: 1 / 0), 1, ZeroDivisionError),
    ],
)
def test_an_exception_passes_through_it(compiled, spoil, steps, error):
    spoil(cart := Cart())
    with pytest.raises(error):
        compiled(cart, 1.0, steps)
    assert compiled(Cart(), 1.0, 1) == 4.0
