"""A rectifier. As wired it is matched; but its match moves with level and load, so at worst it reflects everything."""

from hil.network.part import Limited, ReflectionDb


class Rectifier(Limited):
    worst_reflection_db: ReflectionDb = 0.0

    single = True

    def worst_return_db(self) -> float:
        return self.worst_reflection_db - 2 * self.pad_db
