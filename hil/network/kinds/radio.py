"""A radio's TX port, the same radio's RX port, and a second radio on the antenna port."""

from typing import Annotated, Any, Literal

from pydantic import Field, WrapValidator

from hil.network.part import Driven, Limited, Part, ReflectionDb
from hil.quantities import Db, Dbm, LossDb, parse_quantity


class Radio(Driven):
    uri: str = ""
    full_scale_dbm: Dbm
    max_output_dbm: Dbm
    tolerance_db: LossDb = 1.0

    role = "radio"
    address_key = "uri"
    single = source = True


class FarEnd(Limited, Radio):
    """Its limits are for what comes back into its output."""

    isolation_db: LossDb = 0.0
    worst_reflection_db: ReflectionDb = 0.0

    @property
    def inward_loss_db(self) -> float:
        return self.pad_db + self.isolation_db

    def worst_return_db(self) -> float:
        """Its cable can come loose, pad and all."""
        return self.worst_reflection_db


def _gain(value: Any, check: Any) -> Any:
    if isinstance(value, str) and value.strip().lower() == "auto":
        return "auto"
    try:
        return check(parse_quantity(value, "dB"))
    except ValueError:
        raise ValueError(f'must be a number in dB or "auto", not {value!r}') from None


class Receiver(Part):
    gain_db: Annotated[Db | Literal["auto"], WrapValidator(_gain)]
    headroom_db: Annotated[Db, Field(ge=2.5, le=40)] = 5.0
    """With automatic gain, from the peaks to the ADC's full scale."""
    max_peak_dbm: Dbm
    full_scale_dbm: Dbm = 0.0
    tolerance_db: LossDb = 3.0

    single = True
