"""NumPy arrays that pydantic can store in JSON, exactly and compactly."""

import base64
import io
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import GetPydanticSchema
from pydantic_core import core_schema


def _encode(array: NDArray[Any]) -> str:
    buffer = io.BytesIO()
    np.save(buffer, array, allow_pickle=False)
    return base64.b64encode(buffer.getvalue()).decode()


def _decode(text: str) -> NDArray[Any]:
    return np.load(io.BytesIO(base64.b64decode(text)), allow_pickle=False)


_SCHEMA = core_schema.no_info_plain_validator_function(
    _decode, serialization=core_schema.plain_serializer_function_ser_schema(_encode)
)
Array = Annotated[np.ndarray, GetPydanticSchema(lambda _type, _handler: _SCHEMA)]
