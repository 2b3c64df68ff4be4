"""A rectifier. The budget takes it as matched. Its match moves with level and load, so at worst it reflects all."""

from hil.network.part import Limited, ReflectionDb


class Rectifier(Limited):
    worst_reflection_db: ReflectionDb = 0.0
    table: str = ""
    """A CSV of its efficiency, as it was measured with a tone."""

    single = True

    def worst_return_db(self) -> float:
        return self.worst_reflection_db - 2 * self.pad_db
