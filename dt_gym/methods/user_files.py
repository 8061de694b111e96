"""Imports a user's `file.py` as a submodule of this one, whose name spells the file's path.

So a user's `random.py` or an edited file shadows nothing, and any process can import the file by
that name, as those of a method's own process pool must.
"""

import os
import sys
import zlib
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import spec_from_file_location
from pathlib import Path
from types import CodeType

__path__: list[str] = []


def module_name(path: Path) -> str:
    """Return the name under which the file at an absolute path is imported, as it now reads."""
    return f"{__name__}.file_{zlib.crc32(path.read_bytes()):08x}_{os.fsencode(path).hex()}"


class _Loader(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        # Not from cached byte code, which passes for current after an edit within the second.
        return self.source_to_code(self.get_data(self.path), self.path)


class _Finder:
    @staticmethod
    def find_spec(name: str, path: object, target: object = None) -> ModuleSpec | None:
        if not name.startswith(f"{__name__}.file_"):
            return None
        file = os.fsdecode(bytes.fromhex(name.rpartition("_")[2]))
        return spec_from_file_location(name, file, loader=_Loader(name, file))


sys.meta_path.append(_Finder)
