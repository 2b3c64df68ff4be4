"""An instrument that other people touch: before a run, and now and then during one."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import TypeVar

from instruments.sim.physics import Physics
from instruments.sim.transports.line import LineInstrument
from instruments.sim.transports.server import Delays

T = TypeVar("T")
_PRESSES_PER_LINE = 0.01


class Handled(LineInstrument):
    """With `leftovers`, it starts as someone left it, and a key may be pressed before any line arrives."""

    def __init__(self, physics: Physics, names: list[str], delays: Delays) -> None:
        self.hand = physics.rng(f"{names[0]} leftovers")
        self.press_rate = _PRESSES_PER_LINE * physics.config.leftovers
        self.presses = 0
        super().__init__(physics, names, delays)
        if physics.config.leftovers:
            self.leave()

    @abstractmethod
    def leave(self) -> None:
        """Take a state that the last user might have left."""

    @abstractmethod
    def press(self) -> None:
        """Change one setting from the front panel."""

    @abstractmethod
    def respond(self, line: str) -> str | None: ...

    def answer(self, line: str) -> str | None:
        if self.press_rate and self.hand.random() < self.press_rate:
            self.presses += 1
            self.press()
        return self.respond(line)

    def pick(self, choices: Sequence[T]) -> T:
        return choices[int(self.hand.integers(len(choices)))]
