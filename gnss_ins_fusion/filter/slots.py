"""States that come and go with the satellites."""

from gnss_ins_fusion.filter.cloneable import Cloneable
from gnss_ins_fusion.filter.state import State, Variable


class Slots(Cloneable):
    """One state for each key that has been asked for within `lifetime` seconds."""

    def __init__(self, name: str, lifetime: float, variable: Variable) -> None:
        self.name, self.lifetime, self.variable = name, lifetime, variable
        self.seen: dict[int, float] = {}

    def columns(self, state: State, time: float, keys: list[int]) -> list[int]:
        """Where the states of `keys` are, until a block is next dropped."""
        name, blocks, seen = self.name, state.blocks, self.seen
        for key in keys:
            if key not in seen:
                state.block((name, key), (self.variable,))
            seen[key] = time
        return [blocks[name, key].start for key in keys]

    def expire(self, state: State, time: float) -> None:
        if self.seen and time - min(self.seen.values()) > self.lifetime:
            self.drop(state, [key for key, last in self.seen.items() if time - last > self.lifetime])

    def drop(self, state: State, keys: list[int]) -> None:
        state.drop(*((self.name, key) for key in keys if self.seen.pop(key, None) is not None))

    def clear(self, state: State) -> None:
        self.drop(state, list(self.seen))
