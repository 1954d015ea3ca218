"""The state folder of `closebell run`: one RocksDB with a journal, a log of events, and the book's shelf."""

import struct
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import msgspec

from closebell.errors import InputError, StoreDamaged
from closebell.messages.journal import Entry, NewerFormat, decode_entry, encode_entry

STORE_FORMAT = 1
_FORMAT = b"format"
_COMMITTED = b"committed"
_JOURNAL = b"journal/"
_LOG = b"log/"
_SHELF = b"shelf/"
_FOLDER = "run.rocksdb"


def _numbered(prefix: bytes, number: int) -> bytes:
    return prefix + struct.pack(">Q", number)


class LocalStore:
    """Journal entries and log pages count only once `commit` has been called, so a run is all or nothing."""

    def __init__(self, folder: Path, *, create: bool = True, durable: bool = True) -> None:
        from rocksdict import BlockBasedOptions, Cache, Options, Rdict, WriteOptions

        self.folder = folder
        if not create and not (folder / _FOLDER).is_dir():
            raise InputError(
                f"{folder} holds no state. Give the folder that `closebell run --state` was given."
            )
        options = Options(raw_mode=True)
        options.set_write_buffer_size(4 << 20)
        # The book caches the pages that it is using. A large cache here would only grow with the history.
        tables = BlockBasedOptions()
        tables.set_block_cache(Cache(1 << 20))
        options.set_block_based_table_factory(tables)
        options.set_keep_log_file_num(1)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._db: Any = Rdict(str(folder / _FOLDER), options)
        except OSError as error:
            raise InputError(
                f"{folder} cannot be a state folder: {error.strerror}. Choose another."
            ) from None
        except Exception as error:  # rocksdict raises nothing narrower
            if "lock" in str(error).lower():
                raise InputError(
                    f"Another process is using the state in {folder}. Wait for it to end."
                ) from None
            raise self._damaged(str(error)) from None
        writing: Any = WriteOptions()
        writing.disable_wal = not durable
        self._db.set_write_options(writing)
        if (found := int(self._read(_FORMAT) or STORE_FORMAT)) > STORE_FORMAT:
            self.close()
            raise NewerFormat(f"The state in {folder}", found, STORE_FORMAT)
        self._db[_FORMAT] = b"%d" % STORE_FORMAT
        self.entries, self._log_pages = msgspec.json.decode(
            self._read(_COMMITTED) or b"[0,0]", type=tuple[int, int]
        )

    def get(self, key: str) -> bytes | None:
        return self._read(_SHELF + key.encode())

    def put(self, key: str, value: bytes) -> None:
        self._db[_SHELF + key.encode()] = value

    def delete(self, key: str) -> None:
        del self._db[_SHELF + key.encode()]

    def append(self, entry: Entry) -> None:
        self._db[_numbered(_JOURNAL, self.entries)] = encode_entry(entry)
        self.entries += 1

    def journal(self, start: int = 0) -> Iterator[tuple[int, Entry]]:
        for offset in range(start, self.entries):
            yield offset, decode_entry(self._require(_numbered(_JOURNAL, offset)))

    def log(self, lines: bytes) -> None:
        self._db[_numbered(_LOG, self._log_pages)] = lines
        self._log_pages += 1

    def logged(self) -> Iterator[bytes]:
        for page in range(self._log_pages):
            yield self._require(_numbered(_LOG, page))

    def commit(self) -> None:
        self._db[_COMMITTED] = msgspec.json.encode((self.entries, self._log_pages))
        self._db.flush_wal(True)

    def close(self) -> None:
        self._db.close()

    def _read(self, key: bytes) -> bytes | None:
        try:
            value: bytes | None = self._db.get(key)
        except Exception as error:
            raise self._damaged(str(error)) from None
        return value

    def _require(self, key: bytes) -> bytes:
        if (value := self._read(key)) is None:
            raise self._damaged("a part of its journal is missing")
        return value

    def _damaged(self, why: str) -> StoreDamaged:
        remedy = "Restore it from a backup, or run with a new folder and the whole history."
        return StoreDamaged(f"The state in {self.folder} is damaged ({why}). {remedy}")


@contextmanager
def scratch_store() -> Iterator[LocalStore]:
    """A store that lasts for the block. It is on disk, so a long history costs no memory."""
    with (
        tempfile.TemporaryDirectory(prefix="closebell-") as folder,
        closing(LocalStore(Path(folder), durable=False)) as store,
    ):
        yield store
