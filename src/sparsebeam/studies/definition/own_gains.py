"""A study's [gains]: a stack in a file or an array, or a file for each layout."""

import re
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from sparsebeam.errors import InputError
from sparsebeam.io.gains import read_gains
from sparsebeam.io.layouts.axes import parse_request
from sparsebeam.io.layouts.labels import form
from sparsebeam.io.reading import Reading
from sparsebeam.io.wording import counted, listed, network_size, shown, sizes
from sparsebeam.studies.definition.sources import GainSource
from sparsebeam.studies.storage.reading import names_in

_DATA = (".mat", ".npy", ".npz", ".h5", ".hdf5", ".nc", ".csv", ".tsv", ".txt", ".dat")
_FLAG = re.compile(r"--mean-gain(?: \(unit=\))?|--(axes|var|draw)(?: \(\w+=\))?")
_FLAG_AND_KEYWORD = re.compile(r"--[\w-]+ \S+ \((\w+)=([^)]+)\)")


def gain_source(
    keywords: dict[str, Any], swept: dict[str, Any], seed: int, fadings: int
) -> GainSource:
    """The folder knows a stack by the `swept` keys that choose it, and keeps a copy of it."""
    for key, example in (("unit", '"db", "linear" or "loss-db"'), ("antennas", "4, of a BS")):
        if keywords.get(key) is None:
            raise InputError(f"[gains] has no {key}: add {key} = {example}")
    antennas = parse_request(antennas=keywords.pop("antennas")).antennas or ()
    found = _layouts(**keywords)
    layouts, users, bss = found.channels.shape
    if len(antennas := antennas * (bss if len(antennas) == 1 else 1)) != bss:
        raise InputError(
            f"antennas has {len(antennas)} counts, but the gains have {counted(bss, 'BS')}: "
            "give one count or one per BS, or correct axes"
        )
    lines = [f"{counted(layouts, 'layout')} of {network_size(users, antennas)}", *found.lines()]
    if bad := sorted(found.faults):
        lines.append(f"warning: no design for layout {listed(bad)}: {found.faults[bad[0]]}")
    chosen_by = {key: value for key, value in swept.items() if key != "antennas"}
    identity = {"gains": chosen_by, "shape": (users, bss), "antennas": antennas}
    source = GainSource(found.channels, found.faults, identity, seed, fadings)
    source.reading = "Read the gains: " + "\n  ".join(lines)
    return source


def _layouts(file: Any, unit: str, **keywords: Any) -> Reading:
    """Its channels are linear `[layout, user, bs]`, and NaN in the layouts that have a fault."""
    first = next(iter(file), None) if np.iterable(file) else None
    if isinstance(first, np.ndarray) and first.ndim == 2:
        keywords.setdefault("axes", "layout,user,bs")
    if isinstance(file, Path) and (file.is_dir() or "*" in file.name):
        files, strays = _files_in(file)
    elif isinstance(file, list) and file and isinstance(file[0], Path):
        files, strays = file, []
    else:
        return _read(file, unit, keywords)
    if "draw" in keywords:
        raise InputError("draw picks among the layouts of one file: for several, give layouts")
    found: list[Reading | InputError] = []
    for path in files:
        try:
            found.append(_read(path, unit, keywords))
        except InputError as error:
            found.append(error)
    stack = _stacked(files, found)
    stack.note(f"{counted(len(files), 'file')}, {shown(files[0].name)} to {shown(files[-1].name)}")
    if strays:
        stack.doubt(f"skipped, as named unlike the others: {listed(map(shown, strays))}")
    return stack


def _read(file: Any, unit: str, keywords: dict[str, Any]) -> Reading:
    try:
        reading = read_gains(file, unit, stack=True, **{"axes": None} | keywords)
    except InputError as error:
        raise InputError(_with_keys(str(error))) from None
    reading.channels = reading.channels.reshape(-1, *reading.channels.shape[-3:-1])
    reading.notes, reading.doubts = ([*map(_with_keys, x)] for x in (reading.notes, reading.doubts))
    reading.faults = {layout: _with_keys(fault) for layout, fault in reading.faults.items()}
    return reading


def _with_keys(text: str) -> str:
    """The readers speak of the command's flags."""
    return _FLAG.sub(lambda flag: flag[1] or "unit", _FLAG_AND_KEYWORD.sub(r"\1 = \2", text))


def _files_in(path: Path) -> tuple[list[Path], list[str]]:
    """The files of a folder or a pattern, with 2 before 10; and the other files of data."""
    folder, pattern = (path, "*") if path.is_dir() else (path.parent, path.name)
    series = defaultdict(list)
    for file in (folder / name for name in names_in(folder) if name[0] not in ".~"):
        if file.match(pattern) and file.suffix.lower() in _DATA and not file.is_dir():
            is_numbered = pattern == "*" and re.search(r"\d", file.stem)
            series[form(file.name) if is_numbered else file.suffix].append(file)
    if not series:
        raise InputError(f"{path} has no file of gains: they end in {', '.join(_DATA)}")
    files, *others = sorted(series.values(), key=len, reverse=True)
    for other in others:
        if len(other) == len(files) or (other[1:] and re.search(r"\d", other[0].stem)):
            example = re.sub(r"\d+", "*", files[0].stem, count=1) + files[0].suffix
            raise InputError(
                f"{path} has files such as {shown(files[0].name)} and {shown(other[0].name)}: say "
                f'which hold the gains, as in file = "{folder.name}/{shown(example)}"'
            )
    files.sort(key=lambda file: re.sub(r"\d+", lambda number: number[0].zfill(30), file.name))
    return files, [file.name for other in others for file in other]


def _stacked(files: list[Path], found: list[Reading | InputError]) -> Reading:
    """A file that cannot be read, or has another size than most, is a layout with a fault."""
    good = [each for each in found if isinstance(each, Reading)]
    if 2 * len(good) < len(found):
        raise next(each for each in found if isinstance(each, InputError))
    ((shape, _),) = Counter(each.channels.shape[1:] for each in good).most_common(1)
    layouts, stack = list[Any](), Reading(None, (), "", notes=good[0].notes, doubts=good[0].doubts)
    for file, each in zip(files, found, strict=True):
        if isinstance(each, Reading) and (own := each.channels.shape[1:]) != shape:
            each = InputError(f"{file} has {sizes(own)} users x BSs, and most have {sizes(shape)}")
        if isinstance(each, InputError):
            stack.faults[len(layouts)] = str(each)
            layouts.append(np.full(shape, np.nan))
            continue
        for doubt in (doubt for doubt in each.doubts if doubt not in stack.doubts):
            stack.doubts.append(doubt)
            stack.doubt(f"{doubt} (first in {shown(file.name)})")
        stack.faults |= {len(layouts) + at: f"{file}: {why}" for at, why in each.faults.items()}
        layouts.extend(each.channels)
    stack.channels = np.array(layouts)
    return stack
