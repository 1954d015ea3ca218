"""Saves and loads a family's state, numpy arrays included, to the bit."""

from functools import cache
from typing import Any

import msgspec
from msgspec import Struct


def _pack(value: Any) -> Any:
    import numpy as np

    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return (value.dtype.str, value.shape, value.tobytes())
    raise TypeError(f"A state cannot hold a {type(value).__name__}.")


def _unpack(_: Any, packed: Any) -> Any:
    import numpy as np

    dtype, shape, data = packed
    return np.frombuffer(data, dtype).reshape(shape).copy()


save_state = msgspec.msgpack.Encoder(enc_hook=_pack).encode


@cache
def _decoder(state_type: type[Struct]) -> msgspec.msgpack.Decoder[Any]:
    return msgspec.msgpack.Decoder(state_type, dec_hook=_unpack)


def load_state(state_type: type[Struct], data: bytes) -> Any:
    return _decoder(state_type).decode(data)
