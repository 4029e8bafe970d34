"""A `Location` as a store that Zarr can read."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from typing import Any

from zarr.abc.store import ByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import LocalStore

from .location import Location, is_litter

_METADATA = (".zgroup", ".zarray", ".zattrs", ".zmetadata", "zarr.json")


def zarr_store(place: Location) -> Store:
    return LocalStore(place.url, read_only=True) if place.local else _Remote(place)


class _Remote(Store):
    supports_writes = supports_deletes = False
    supports_listing = True

    def __init__(self, place: Location) -> None:
        super().__init__(read_only=True)
        self.place = place

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Remote) and other.place == self.place

    def __repr__(self) -> str:
        return str(self.place)

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        span = vars(byte_range) if byte_range else {}
        start = -span["suffix"] if "suffix" in span else span.get("start", span.get("offset"))
        # Zarr takes an absent chunk for fill, so a chunk that is closed to us must be an error.
        probing = self.place.web and key.endswith(_METADATA)
        try:
            content = await asyncio.to_thread((self.place / key).read, start, span.get("end"))
        except (FileNotFoundError, PermissionError) as error:
            if probing or isinstance(error, FileNotFoundError):
                return None
            raise
        return prototype.buffer.from_bytes(content)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return await asyncio.gather(*(self.get(key, prototype, span) for key, span in key_ranges))

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread((self.place / key).exists)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        folder = self.place / prefix.strip("/") if prefix.strip("/") else self.place
        for name in await asyncio.to_thread(folder.names):
            if not is_litter(name):
                yield name

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for name in await asyncio.to_thread(self.place.files):
            if name.startswith(prefix):
                yield name

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def set(self, *_: Any, **__: Any) -> None:
        self._check_writable()

    delete = set
