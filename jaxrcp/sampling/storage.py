"""Pickling the chains behind a `Samples`, which may hold devices and users' functions."""

import dataclasses
import io
import pickle
import uuid
from typing import Any

import jax


class DevicePickler(pickle.Pickler):
    """Stores a device by its name."""

    def persistent_id(self, thing: Any) -> tuple[str, int] | None:
        return (thing.platform, thing.id) if isinstance(thing, jax.Device) else None


class DeviceUnpickler(pickle.Unpickler):
    def persistent_load(self, name: tuple[str, int]) -> Any:
        return {device.id: device for device in jax.devices(name[0])}[name[1]]


def stored(sampler: Any) -> bytes | str:
    """The bytes of `sampler`, or the reason why it has none."""
    file = io.BytesIO()
    try:
        DevicePickler(file).dump(sampler)
    except Exception as error:  # a user's object may raise anything
        return str(error)
    return file.getvalue()


def restored(data: bytes | str) -> Any:
    """What was `stored`; `ValueError` if it cannot be had in this process."""
    if isinstance(data, bytes):
        try:
            sampler = DeviceUnpickler(io.BytesIO(data)).load()
            has_functions = getattr(sampler, "traced", True)
            # Here the same functions may read other numbers, so they share no compiled program.
            return dataclasses.replace(sampler, traced=uuid.uuid4().hex if has_functions else "")
        except Exception as error:
            data = repr(error)
    raise ValueError(
        f"these chains cannot go on, as their set, target or devices did not survive pickling "
        f"({data}); call sample again"
    )
