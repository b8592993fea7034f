"""Work packed for other processes, so that what is large travels to each of them once.

A parcel is a pickle, and its key is its checksum. A network, or anything `Shipped`, is left out of
the pickle that holds it and named by its own parcel's key. Workers keep the parcels that they open.
"""

import io
import pickle
import threading
from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import dataclass
from hashlib import sha256
from typing import Any

import cloudpickle

from gridbound.cases.network.network import Network

MOST_KEPT = 12  # parcels in a worker: those of a few runs, while its memory stays bounded

# In a worker: the parcels that it has opened, the latest last.
_opened: OrderedDict[str, Any] = OrderedDict()
_lock = threading.RLock()


class Shipped:
    """Marks what is large and does not change. Like a network, it gets a parcel of its own."""


@dataclass(frozen=True)
class MissingParcels:
    """A worker's reply when it lacks parcels."""

    keys: frozenset[str]


class Packer:
    """Packs each large thing once, however much work refers to it."""

    def __init__(self) -> None:
        # The object is kept, so that no other can take its id.
        self._packed: dict[int, tuple[object, str, dict[str, bytes]]] = {}

    def pack(self, thing: object) -> tuple[str, dict[str, bytes]]:
        """The key of the thing's parcel, and by key all the parcels that it takes to open it."""
        parcels: dict[str, bytes] = {}

        def key_of(part: object) -> str | None:
            if part is thing or not isinstance(part, Network | Shipped):
                return None
            if id(part) not in self._packed:
                self._packed[id(part)] = (part, *self.pack(part))
            _, key, own = self._packed[id(part)]
            parcels.update(own)
            return key

        class Pickler(cloudpickle.Pickler):
            persistent_id = staticmethod(key_of)

        data = io.BytesIO()
        Pickler(data).dump(thing)
        key = sha256(data.getbuffer()).hexdigest()
        return key, parcels | {key: data.getvalue()}


def run_packed(work: str, given: Mapping[str, bytes | None], arguments: tuple[Any, ...]) -> Any:
    """What a worker runs. A parcel that is given as None is one that it is hoped to have."""
    with _lock:
        if lacking := {key for key, data in given.items() if data is None and key not in _opened}:
            return MissingParcels(frozenset(lacking))
        for key in given:  # each comes after those that it holds
            if key not in _opened:
                _opened[key] = _Unpickler(io.BytesIO(given[key] or b"")).load()
            _opened.move_to_end(key)
        function = _opened[work]
        while len(_opened) > max(MOST_KEPT, len(given)):
            _opened.popitem(last=False)
    return function(*arguments)


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, key: str) -> Any:
        return _opened[key]
