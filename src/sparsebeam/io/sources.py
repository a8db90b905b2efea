"""Run a job on the content of a file or an object in memory, and name the file in its errors."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from sparsebeam.errors import InputError
from sparsebeam.io.files import read_text, readable_file
from sparsebeam.io.formats.detection import detect
from sparsebeam.io.formats.isolation import isolated
from sparsebeam.io.formats.numpy_files import open_npz, read_npy
from sparsebeam.io.formats.octave_text import parse_octave_text
from sparsebeam.io.formats.tables import parse_table
from sparsebeam.io.tree import Node, Wanted, from_memory
from sparsebeam.io.wording import Account

T = TypeVar("T")
Job = Callable[[Node, Account], T]


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def examine(source: Any, job: Job[T], wanted: Wanted | None = None) -> T:
    """`job(content, account)`, in the worker process for the formats that C code parses.

    `job` and its result must therefore be picklable.
    """
    wanted, account = wanted or Wanted(), Account()
    if wanted.kind == "gains" and hasattr(source, "to_csv"):  # pandas, with its labels
        return job(parse_table(source.to_csv(lineterminator="\n"), account, wanted), account)
    if not is_path(source):
        if isinstance(source, bytes) or hasattr(source, "readinto"):
            raise InputError("give the name of a file or an array, not bytes or an open file")
        return job(from_memory(source), account)
    file = readable_file(source)
    with named_errors(source, file):
        if (format_ := detect(file)) not in ("MAT", "HDF5", "NetCDF"):
            return _run(file, format_, job, wanted)
        return isolated(file.stat().st_size, _run, file, format_, job, wanted)


@contextmanager
def named_errors(source: Any, file: Path) -> Iterator[None]:
    """Every failure as an `InputError` that names the file as the user spelled it."""
    try:
        yield
    except InputError as error:
        rest = str(error).removeprefix(str(file))
        raise InputError(f"{source}{': ' * (rest == str(error))}{rest}") from None
    except MemoryError:
        raise InputError(
            f"{source} is damaged, or too large for the memory: save the array as .npy or -v7.3"
        ) from None
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror or error}") from error


def _run(file: Path, format_: str, job: Job[T], wanted: Wanted) -> T:
    """SciPy and h5py are slow to import, so their readers are imported only if needed."""
    account = Account()
    if format_ == "JSON":
        raise InputError("it is JSON, which is read only as a solution: save arrays as .npy or CSV")
    if format_ == "HDF5":
        from sparsebeam.io.formats.hdf5 import open_hdf5

        with open_hdf5(file, account) as root:
            return job(root, account)
    if format_ == ".npz":
        with open_npz(file) as root:
            return job(root, account)
    if format_ in ("MAT", "NetCDF"):
        from sparsebeam.io.formats import mat, netcdf

        return job((mat.read_mat if format_ == "MAT" else netcdf.read_netcdf)(file), account)
    if format_ == "a text table":
        return job(parse_table(read_text(file), account, wanted), account)
    root = read_npy(file) if format_ == ".npy" else parse_octave_text(read_text(file))
    return job(root, account)
