"""Building blocks for the sections of the study file."""

import datetime
import re
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator

from coilplan.clock import clock, parse_time_s


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)

    @field_validator("*", mode="before")
    @classmethod
    def _forgive(cls, value: Any, info: Any) -> Any:
        """Accept any letter case for a choice, and one value where a list is expected; refuse true as a number."""
        annotation = str(cls.model_fields[info.field_name].annotation)
        if isinstance(value, bool) and "bool" not in annotation:
            raise ValueError("true and false are no values for this key")
        if isinstance(value, str) and "Literal" in annotation:
            return value.strip().lower()
        if re.fullmatch(r"list\[\w+\]", annotation) and not isinstance(value, list | tuple):
            return [value]
        return value


def setting(default: Any, meaning: str, **limits: Any) -> Any:
    """A key of the study file; `meaning` starts with its unit, and becomes its comment."""
    return Field(default, description=meaning, **limits)


def _time_text(value: object) -> str:
    time_s = parse_time_s(value.isoformat() if isinstance(value, datetime.time) else str(value))
    return clock(time_s) + (f":{time_s % 60:02.0f}" if time_s % 60 else "")


TimeText = Annotated[str, BeforeValidator(_time_text)]
