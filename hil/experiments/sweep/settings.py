"""The [sweep] section."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from hil.experiments.section import ExperimentSection
from hil.quantities import Dbm, Hz, Seed, Share, Whole, several


class Sweep(ExperimentSection):
    tx_power_dbm: Annotated[tuple[Dbm, ...], several("dBm"), Field(min_length=1)]
    rho: Annotated[tuple[Share, ...], several(""), Field(min_length=1)] = (1.0,)
    carrier_hz: Annotated[tuple[Hz, ...], several("Hz"), Field(min_length=1)] = (1.8e9,)
    repeats: Annotated[Whole, Field(ge=1)] = 1
    shuffle: bool = False
    reference_every: Annotated[Whole, Field(ge=0)] = 0
    seed: Seed = 1
    axes: dict[str, Any] = Field(default_factory=dict)
    """The section's dotted keys, each with its value, list or range. The plan checks them against the bench."""

    @property
    def gives_rho(self) -> bool:
        return "rho" in self.model_fields_set

    @model_validator(mode="before")
    @classmethod
    def _gather_axes(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        if "axes" in data:
            raise ValueError("write each axis as a dotted key of [sweep] itself, as receiver.gain_db = [10, 20]")
        quoted = {key: value for key, value in data.items() if "." in key}
        nested = {key: value for key, value in data.items() if key not in cls.model_fields and _is_table(value)}
        # --set makes nested tables, so those come last and win.
        axes = dict(_dotted(quoted)) | dict(_dotted(nested))
        return {key: value for key, value in data.items() if key not in quoted and key not in nested} | {"axes": axes}

    @model_serializer(mode="wrap")
    def _as_written(self, serialise: SerializerFunctionWrapHandler) -> dict[str, Any]:
        data: dict[str, Any] = serialise(self)
        axes = data.pop("axes", {})
        if not self.gives_rho:
            data.pop("rho", None)
        return {**data, **axes}


def _is_table(value: Any) -> bool:
    """A table of further keys, as opposed to a range."""
    return isinstance(value, dict) and bool(value) and not {"start", "stop"} & set(value)


def _dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if _is_table(value):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
