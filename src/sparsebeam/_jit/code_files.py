"""A kernel's machine code on disk: a checked file per signature, and no error from any of them.

Numba keeps an index and numbered files. Two processes that add different signatures at once can
take the same number, and then one signature leads to the other's code. Here there is no index.
"""

import hashlib
import pickle
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import compiler, serialize

from sparsebeam._jit import private_files
from sparsebeam._jit.side_by_side import compiled_elsewhere
from sparsebeam._jit.watching import notice

# Numba imports its whole compiler before it loads any code, which is a third of a cached run. Our
# code needs only its runtime. A missing symbol would abort, so only tried versions skip the rest.
_LOADS_WITHOUT_COMPILER = ("0.68.",)


class CodeFiles:
    """Stands in for Numba's cache of one function; with no folder, it keeps nothing.

    It rests on Numba's private names. A failure to load means compiling, and one to save loses
    nothing. The folder's name covers the source and the processor, so no file is ever stale.
    """

    def __init__(self, folder: str, function: Callable[..., Any]) -> None:
        self.cache_path, self._function = folder or None, function

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled kernel, or None for Numba to compile it."""
        if (code := self._load(signature, context)) is not None:
            return code
        notice.give(self._function.__module__, cached=bool(self.cache_path))
        for _ in compiled_elsewhere(self._function, signature) if self.cache_path else ():
            if (code := self._load(signature, context)) is not None:
                return code
        return None

    def save_overload(self, signature: Any, code: Any) -> None:
        try:
            if self.cache_path and not code.library.has_dynamic_globals:  # addresses of this run
                key, path = self._key_and_path(signature)
                pickled = serialize.dumps((key, code._reduce()))
                private_files.write(path, _checksum(pickled) + pickled)
        except Exception as error:
            cause = error.strerror or error if isinstance(error, OSError) else type(error).__name__
            _say_once(Path(self.cache_path or "").parent, str(cause))

    def _load(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            key, path = self._key_and_path(signature)
            content = private_files.read(path)
            # A damaged byte of machine code would unpickle well, so the sum comes first.
            if content[:4] == _checksum(pickled := content[4:]):
                _ready_to_load(context)
                stored_key, parts = pickle.loads(pickled)
                if stored_key == key:
                    return compiler.CompileResult._rebuild(context, *parts)
        return None

    def _key_and_path(self, signature: Any) -> tuple[Any, Path]:
        """What a file is for, which it also says itself, and where it lies."""
        if self.cache_path is None:
            raise FileNotFoundError("there is no folder for this kernel")
        function = self._function
        enclosed = serialize.dumps([cell.cell_contents for cell in function.__closure__ or ()])
        place = function.__module__, function.__qualname__, function.__code__.co_firstlineno
        key = place, enclosed, signature
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
        return key, Path(self.cache_path, f"{function.__name__}-{digest}.code")


def _ready_to_load(context: Any) -> None:
    if numba.__version__.startswith(_LOADS_WITHOUT_COMPILER):
        from numba.core.runtime import rtsys

        rtsys.initialize(context)
    else:
        context.refresh()


@cache
def _say_once(root: Path, cause: str) -> None:
    with suppress(OSError):  # The log may be on the same full disk.
        print(
            f"sparsebeam: cannot keep compiled kernels in {root} ({cause}); "
            "set NUMBA_CACHE_DIR to another folder, or the next run compiles again.",
            file=sys.stderr,
        )


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4)
