"""Lists that grow with a run, in a file that is only appended to.

So a checkpoint writes only what is new in them. It notes the file's length and its CRC, and
whatever a killed run wrote beyond that is passed over. A record is one line of JSON, followed by
the NumPy arrays that it names.
"""

import io
import json
import os
import uuid
import zlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from dolfinx_hmm.errors import naming
from dolfinx_hmm.results.files import plain

type Series = dict[str, list[Any]]
"""Lists by name. The items of one are either JSON, or arrays of one shape."""


def _new_name() -> str:
    return f"ledger/{uuid.uuid4().hex[:8]}.bin"


def _record(series: Mapping[str, Sequence[Any]]) -> bytes:
    arrays = [name for name, items in series.items() if items and isinstance(items[0], np.ndarray)]
    lists = {name: items for name, items in series.items() if name not in arrays}
    record = io.BytesIO()
    record.write(json.dumps([lists, arrays], default=plain).encode() + b"\n")
    for name in arrays:
        np.save(record, np.array(series[name]), allow_pickle=False)
    return record.getvalue()


@dataclass
class Ledger:
    """The part of the file that counts. `file` is below the result folder."""

    file: str = field(default_factory=_new_name)
    length: int = 0
    crc: int = 0

    def append(self, folder: Path, series: Mapping[str, Sequence[Any]]) -> None:
        """Add items to the lists."""
        record, path = _record(series), folder / self.file
        with naming(path):
            path.parent.mkdir(exist_ok=True)
            with path.open("ab") as file:
                file.truncate(self.length)
                file.write(record)
                file.flush()
                os.fsync(file.fileno())
        self.length, self.crc = self.length + len(record), zlib.crc32(record, self.crc)

    def read(self, folder: Path) -> Series | None:
        """The lists, or None if the file is damaged or missing."""
        try:
            with (folder / self.file).open("rb") as file:
                data = file.read(self.length)
        except OSError:
            return None
        if (len(data), zlib.crc32(data)) != (self.length, self.crc):
            return None
        records, series = io.BytesIO(data), defaultdict[str, list[Any]](list)
        while line := records.readline():
            lists, arrays = json.loads(line)
            lists |= {name: np.load(records, allow_pickle=False) for name in arrays}
            for name, items in lists.items():
                series[name].extend(items)
        return series
