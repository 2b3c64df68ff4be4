"""A radio's TX port, the same radio's RX port, and a second radio on the antenna port."""

from hil.network.part import Driven, Limited, Part, ReflectionDb
from hil.quantities import Db, Dbm, LossDb


class Radio(Driven):
    uri: str = ""
    full_scale_dbm: Dbm
    max_output_dbm: Dbm
    tolerance_db: LossDb = 1.0

    role = "radio"
    address_key = "uri"
    single = source = True


class FarEnd(Radio, Limited):
    """Its limits are for what comes back into its output."""

    isolation_db: LossDb = 0.0
    worst_reflection_db: ReflectionDb = 0.0

    @property
    def inward_loss_db(self) -> float:
        return self.pad_db + self.isolation_db

    def worst_return_db(self) -> float:
        """Its cable can come loose, pad and all."""
        return self.worst_reflection_db


class Receiver(Part):
    gain_db: Db
    max_peak_dbm: Dbm
    full_scale_dbm: Dbm = 0.0
    tolerance_db: LossDb = 3.0

    single = True
