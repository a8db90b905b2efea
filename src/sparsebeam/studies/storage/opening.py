"""Create a results folder, or check that a study may resume or grow in it."""

import errno
import json
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import locket
import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam.errors import InputError
from sparsebeam.io.atomic import atomic_path
from sparsebeam.io.wording import listed
from sparsebeam.studies.storage import earlier, growth
from sparsebeam.studies.storage.reading import MANIFEST, damaged, names_in, read_study
from sparsebeam.studies.storage.store import Store, gains_path, manifest_of

# What `flock` answers on Lustre mounted without it, on NFS without its lock service, and the like.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL)


@contextmanager
def open_for_writing(
    folder: Path, study: dict[str, Any], gains: Sequence[Reals] = ()
) -> Iterator[Store]:
    """Create or resume the folder, and keep other runs out of it. A kill frees the lock.

    `gains` are the user's own, for each network of the study.
    """
    with ExitStack() as held:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            _check_belongs(folder, study)
            _hold_lock(folder, held)
            _check_belongs(folder, study)
            for leftover in folder.glob(".*.partial.*"):
                with suppress(OSError):  # Readers skip it.
                    leftover.unlink()
        except locket.LockError as error:
            raise InputError(
                f"another run is writing to {folder}: wait for it, or choose another folder"
            ) from error
        except OSError as error:
            cause = "it is a file" if folder.is_file() else error.strerror
            raise InputError(f"cannot write to {folder} ({cause}): give another folder") from error
        copies = dict(zip((gains_path(folder, x) for x in study["networks"]), gains, strict=False))
        if copies and (folder / MANIFEST).exists():
            _check_gains(Store(folder), copies)
        for path, gain in copies.items():
            with atomic_path(path) as temporary:
                np.save(temporary, gain)
        _prepare(folder, study)
        yield Store(folder)


def _hold_lock(folder: Path, held: ExitStack) -> None:
    """Until `held` closes. It raises `locket.LockError` if another run has the folder."""
    try:
        held.enter_context(locket.lock_file(str(folder / ".lock"), timeout=0))
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        print(
            f"sparsebeam: the file system of {folder} has no locks; "
            "start no second run in that folder while this one lasts.",
            file=sys.stderr,
        )


def _prepare(folder: Path, study: dict[str, Any]) -> None:
    """Set aside the files whose draws get more rows or another try, and then describe `study`."""
    if (folder / MANIFEST).exists():
        old = Store(folder)
        regrouped = old.study | {"layouts": study["layouts"]} != study
        parts = zip(old.parts(), old.tables(["status", "reason"]), strict=True)
        aside = [path for (_, path), (_, x) in parts if regrouped or earlier.to_try_again(x).any()]
        if old.study == study and not aside and not old.missing():
            return
        if rows := old.outdated_rows():
            raise InputError(
                f"{folder} has {rows}: new rows would not compare, so use another folder"
            )
        earlier.set_aside(folder, aside)
    with atomic_path(folder / MANIFEST) as path:
        path.write_text(json.dumps(manifest_of(study), indent=1) + "\n", encoding="utf-8")


def _check_belongs(folder: Path, study: dict[str, Any]) -> None:
    names = names_in(folder)
    if MANIFEST not in names:
        if others := [name for name in names if name[0] not in "._"]:
            raise InputError(
                f"{folder} holds other files ({others[0]}): choose a new or empty folder"
            )
    elif (old := read_study(folder)) != study:
        try:
            changed = growth.changed_functions(old, study)
            obstacle = growth.obstacle(old, study, changed)
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise damaged(folder) from error
        if obstacle:
            raise InputError(
                f"{folder} holds a different study ({obstacle}): only add layouts, fadings, "
                "sweep values or methods to it, or choose another folder"
            )
        for label in changed:
            # A function that has only ever raised errors can be mended, as no result is lost.
            if any(label in labels for _, labels in Store(folder).answers()):
                raise InputError(
                    f"method {label} has changed since its rows in {folder} were computed: "
                    "restore it and add the new one under another label, or choose another folder"
                )


def _check_gains(old: Store, copies: dict[Path, Reals]) -> None:
    """A layout may change only while it has no rows but those that are tried again."""
    networks = np.array([point["network"] for point in old.study["points"]])
    for index, network in enumerate(old.study["networks"]):
        if "gains" not in network:
            continue
        before = old.gains(network)
        now = copies.get(gains_path(old.folder, network), before)[: len(before)]
        # Another processor or file format may round the decibels otherwise.
        same = np.isclose(now, before, rtol=1e-12, atol=0, equal_nan=True).all(axis=(1, 2))
        if same.all() or (rows := old.all_rows()) is None:
            continue
        done = ~earlier.to_try_again(rows) & (networks[rows["point"].to_numpy()] == index)
        if changed := np.intersect1d(rows["layout"].filter(done), np.flatnonzero(~same)).tolist():
            raise InputError(
                f"the gains have changed since the rows in {old.folder} were computed, in layout "
                f"{listed(changed)}: restore them and add new layouts only after the last, "
                "or choose another folder"
            )
