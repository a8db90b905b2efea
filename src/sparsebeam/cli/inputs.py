"""From the file and the flags to a `Problem`, saying aloud how the file was read."""

import os
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from typing import Any

from sparsebeam.cli import flags, network_files, values
from sparsebeam.cli.flags import Source, spelled
from sparsebeam.cli.hold_out import OtherDraws
from sparsebeam.errors import InputError
from sparsebeam.io.layouts.positions import Positions
from sparsebeam.io.reading import HOW_TO_STACK, Reading, read_positions
from sparsebeam.problem import Problem, relative_error_var
from sparsebeam.problem.limits import is_table
from sparsebeam.problem.moments import Moments

_WORDS = ("over_draws", "direction", "mean_gain", "precoding")  # other texts hold numbers
_MEANT = {
    "draws": "; --draw picks among a file's own draws",
    "user_power_dbm": "; the uplink's limit is --user-max-power-dbm",
}


def input_files(source: Source, lists: Iterable[str], positions: Path | None) -> list[Path]:
    """The files that the command must not overwrite: all that it reads, but a whole --start."""
    if source.start and not values.named_file(source.start, whole=True):
        lists = [*lists, source.start]
    named = map(values.named_file, (*_number_texts(_given(source)).values(), *lists))
    return [source.file, positions or _sibling(source.file), *filter(None, named)]


def _given(source: Source) -> dict[str, Any]:
    return flags.given(source.targets, source.gains, source.limits)


def _number_texts(given: dict[str, Any]) -> dict[str, str]:
    return {name: text for name, text in given.items() if type(text) is str and name not in _WORDS}


def about_extra_files(command: str, complaint: str, words: list[str]) -> str:
    """The remedy if the extra arguments in Typer's `complaint` have a known cause, or ""."""
    if any(word == "--mean-gain" and after.startswith("--") for word, after in pairwise(words)):
        return "--mean-gain needs the gains' unit: give --mean-gain linear, db or loss-db"
    extras = complaint.partition("argument")[2].rpartition(" (see ")[0]
    has_files = any(word in extras and os.path.exists(word) for word in words)  # noqa: PTH110
    if has_files and command.endswith(("solve", "front")):
        return f"several files were given, but {HOW_TO_STACK}"
    return ""


def read_problem(
    source: Source, seed: int, hold_out: int | None = None
) -> tuple[Problem, OtherDraws | None, Reading]:
    """The problem, the draws held out, which have no part in it, and how the file was read."""
    keywords, settings = _checked_flags(source), source.layout._asdict()
    rows, texts = values.row_axis(settings.pop("table_axes")), _number_texts(keywords)
    if rows and not (source.start or any(map(is_table, texts))):
        raise InputError(
            "--table-axes is for a table such as --allowed-links: add one, "
            + ("or give --axes for the gains" if "mean_gain" in keywords else "or drop it")
        )
    if (unit := keywords.pop("mean_gain", None)) is not None:
        reading = network_files.read_gains(source.file, unit, **settings)
    else:
        reading = network_files.read_network(source.file, **settings)
    keywords |= {name: values.read_flag(name, text, reading, rows) for name, text in texts.items()}
    if not unit:
        return *_problems_of(reading, keywords, hold_out), reading
    from sparsebeam.cli import gains

    problem, held = gains.problems_of(reading, keywords, seed, hold_out)
    other = None if held is None else OtherDraws(held, range(hold_out or 0), is_drawn=True)
    return problem, other, reading


def _checked_flags(source: Source) -> dict[str, Any]:
    """Those that were given. What clashes is refused before the file is read."""
    given = _given(source)
    for one, other in (("csi_error_db", "csi_error_var"), ("sinr_db", "rate")):
        if one in given and other in given:
            raise InputError(
                f"{spelled(one)} and {spelled(other)} set the same thing: give one of them"
            )
    if "mean_gain" in given:
        return given
    if stray := [name for name in source.gains._fields if name in given]:
        raise InputError(
            f"{spelled(stray[0])} is for a file of large-scale gains: add --mean-gain linear|db, "
            "or leave it out" + _MEANT.get(stray[0], "")
        )
    if "noise_dbm" not in given:
        raise InputError("the noise is missing: give --noise-dbm, such as --noise-dbm -94")
    return given


def _problems_of(
    reading: Reading, keywords: dict[str, Any], hold_out: int | None
) -> tuple[Problem, OtherDraws | None]:
    channels: Any = reading.channels
    needing = ["over_draws"] * ("over_draws" in keywords) + ["hold_out"] * (hold_out is not None)
    if isinstance(channels, Moments):
        for name in (*needing, *keywords.keys() & {"csi_error_db"}):
            raise InputError(f"{spelled(name)} needs channels, not moments: leave it out")
        return Problem(channels, **keywords), None
    if needing and channels.ndim < 4:
        raise InputError(
            f"{spelled(needing[0])} needs several draws, but one was read: "
            "add --draw all, --subcarrier all or --time-step all"
        )
    if hold_out is not None:
        if not 0 < hold_out < len(channels):
            raise InputError(
                f"--hold-out is {hold_out}, and the draws read are {len(channels)}: "
                "hold back at least one, and leave at least one to choose the links on"
            )
        channels = channels[:-hold_out]
    if (error_db := keywords.pop("csi_error_db", None)) is not None:
        keywords["csi_error_var"] = relative_error_var(channels, reading.antennas, error_db)
    problem = Problem(channels, antennas=reading.antennas, **keywords)
    if hold_out is None:
        return problem, None
    held = problem.replace(channels=reading.channels[-hold_out:])
    return problem, OtherDraws(held, range(len(channels), len(reading.channels)))


def find_positions(file: Path, given: Path | None, reading: Reading) -> Positions | None:
    """Those for the map. Where they came from goes into `reading`."""
    from sparsebeam.plots.design import checked_positions

    users, bss, _ = reading.channels.shape[-3:]
    own = None if given else reading.positions
    source = given or (file if own else _sibling(file))
    if not (given or own or source.is_file()):
        reading.note("drawing the link matrix; for a map, give --positions")
        return None
    try:
        bs_xy_m, user_xy_m = own or read_positions(source)
        found = checked_positions(bs_xy_m, "BS", bss), checked_positions(user_xy_m, "user", users)
    except InputError as error:
        if given:
            raise
        reading.note(f"drawing the link matrix, as the positions found do not serve: {error}")
        return None
    reading.note(f"positions from {source}")
    return found


def _sibling(file: Path) -> Path:
    return file.parent / f"{file.stem}_pos.npz"
