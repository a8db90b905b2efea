"""Turn what a user passes into read-only arrays, or say in one line what is wrong with it."""

import math
import numbers
from collections.abc import Collection
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsebeam.errors import InputError
from sparsebeam.problem.limits import Limit
from sparsebeam.problem.memory import SURELY_FREE_BYTES, check_memory

# Squares and products of amplitudes have to stay inside the range of a double.
_LARGEST_AMPLITUDE = 1e100
_LARGEST_POWER = _LARGEST_AMPLITUDE**2
_FINITE = "give finite, linear values, with 0 for a link that is blocked or unused"


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    array.setflags(False)  # type: ignore[call-arg]  # by position is three times as fast
    return array


def all_finite(array: NDArray[Any]) -> bool:
    """The sum of the squares needs no array of its own, and nearly always tells."""
    return bool(np.isfinite(np.vdot(array, array)) or np.isfinite(array).all())


def as_array(value: Any) -> NDArray[Any]:
    """A torch tensor may carry a gradient, live on a GPU, or be a lazily conjugated view."""
    for step in ("detach", "cpu", "resolve_conj", "resolve_neg", "numpy"):
        if callable(getattr(value, step, None)):
            value = getattr(value, step)()
    return np.asarray(value)


def numeric_array(value: Any, name: str, kinds: str) -> NDArray[Any]:
    """`value` as an array whose dtype is of one of NumPy's `kinds`; a torch tensor is welcome."""
    if type(value) is not np.ndarray:
        if np.ma.is_masked(value):
            raise InputError(f"{name} has masked entries: fill them first")
        try:
            value = as_array(value)
        except (ValueError, TypeError) as error:
            raise InputError(f"{name} is not a regular array: give rows of equal length") from error
    if value.dtype.kind not in kinds:
        wanted = "numbers" if "c" in kinds else "real numbers"
        found = "None" if value.ndim == 0 and value.item() is None else f"{value.dtype} values"
        raise InputError(f"{name} must hold {wanted}, but holds {found}")
    return value


def shaped_array(value: Any, name: str, kinds: str, axes: str, shape: Any) -> NDArray[Any]:
    """A `numeric_array` of just this shape."""
    if (array := numeric_array(value, name, kinds)).shape != shape:
        raise InputError(f"{name} has shape {array.shape}: give [{axes}] = {shape}")
    return array


def real_number(value: Any, name: str, low: float, high: float = math.inf) -> float:
    """One finite number in [low, high]."""
    if type(value) is not float:
        array = numeric_array(value, name, "iuf")
        if array.size != 1:
            raise InputError(f"{name} must be one number, but has shape {array.shape}")
        value = float(array.item())
    if not (low <= value <= high and math.isfinite(value)):
        raise _out_of_range(name, value, low, high)
    return value


def whole_number(value: Any, name: str, low: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | numbers.Integral) or value < low:
        raise InputError(f"{name} must be a whole number of at least {low}, but is {value!r}")
    return int(value)


def true_or_false(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, but is {value!r}")
    return bool(value)


def choice(value: Any, name: str, known: Collection[str]) -> str:
    if not isinstance(value, str) or value not in known:
        *others, last = (f'"{each}"' for each in known)
        raise InputError(f"{name} is {value!r:.60}: give {', '.join(others)} or {last}")
    return str(value)


def check_powers(array: NDArray[Any], name: str) -> None:
    """Linear powers or power gains. Good ones cost no array of their size."""
    if array.min() >= 0 and float(array.max()) <= _LARGEST_POWER:
        return
    worst = array.argmin() if array.min() < 0 else array.argmax()
    value, place = float(array.flat[worst]), np.array(np.unravel_index(worst, array.shape or 1))
    entry = f"{name}{place.tolist()}" if array.ndim else name
    if value < 0:
        raise InputError(
            f"{entry} is negative ({value:g}): give linear values, 10 ** (x / 10) if they are in dB"
        )
    cause = "too large" if math.isfinite(value) else "NaN or infinite"
    raise InputError(f"{entry} is {cause} ({value:g}): {_FINITE}")


def check_amplitudes(row: NDArray[Any], name: str, *index: int) -> None:
    """`row` is the array `name`, or its part at this index."""
    if not float((sizes := abs(row)).max()) < _LARGEST_AMPLITUDE:
        place = np.array(np.unravel_index(sizes.argmax(), row.shape)).tolist()
        cause = "too large" if np.isfinite(row[*place]) else "NaN or infinite"
        raise InputError(f"{name}{[*index, *place]} is {cause}: {_FINITE}")


def gain_table(value: Any, name: str, users: int, bss: int) -> NDArray[np.float64]:
    check_powers(array := shaped_array(value, name, "iuf", "user, bs", (users, bss)), name)
    return frozen(np.array(array, dtype=float, order="C"))


def pilot_indices(value: Any, name: str, users: int, count: int | None = None) -> NDArray[np.int64]:
    """Each user's pilot, out of `count` if that is known."""
    array = numeric_array(value, name, "iuf")
    if array.size != users or array.squeeze().ndim > 1:
        raise InputError(
            f"{name} has shape {array.shape}: give one pilot per user ({users}), "
            "and the gains or channels with a row per user"
        )
    pilots = array.ravel()
    if not all(valid := [0 <= x < (count or 2**31) and x % 1 == 0 for x in pilots.tolist()]):
        span = f"from 0 to {count - 1}" if count else "from 0"
        user, from_one = valid.index(False), pilots.min() >= 1 and pilots.max() == count
        raise InputError(
            f"{name} gives user {user} the pilot {pilots[user]:g}: give whole "
            f"numbers {span}{'; subtract 1 if they count from 1' if from_one else ''}"
        )
    return frozen(pilots.astype(np.int64))


def one_or_each(
    value: Any, name: str, count: int, each: str, low: float, high: float, unlimited: bool = False
) -> NDArray[np.float64]:
    """`count` numbers in [low, high], from one value or one per `each`.

    With `unlimited`, plus infinity is accepted too, and stands for no limit.
    """
    if (isinstance(value, float) or type(value) is int) and low <= value <= high:
        return _repeated(value, count)
    values = np.empty(count)
    array = numeric_array(value, name, "iuf")
    if array.size != 1 and (array.size != count or array.squeeze().ndim != 1):
        found = f"{array.size} values" if array.ndim == 1 else f"shape {array.shape}"
        raise InputError(f"{name} has {found}: give one value, or one per {each} ({count})")
    values[:] = array.ravel()
    valid = ((values >= low) & (values <= high)) | (unlimited & (values == math.inf))
    if not valid.all():
        raise _out_of_range(name, values[~valid][0], low, high)
    return frozen(values)


@lru_cache(maxsize=256)
def _repeated(value: float, count: int) -> NDArray[np.float64]:
    """Shared between problems, so it lies in bytes, which nobody can make writable again."""
    return np.frombuffer(np.full(count, value, dtype=float).tobytes())


def link_mask(value: Any, name: str, users: int, bss: int) -> NDArray[np.bool_]:
    array = shaped_array(value, name, "biuf", "user, bs", (users, bss))
    if array.dtype.kind != "b" and not ((array == 0) | (array == 1)).all():
        raise InputError(f"{name} holds values other than 0 and 1: give True or False per link")
    return frozen(np.array(array, dtype=np.bool_, order="C"))


def limit_value(value: Any, limit: Limit, users: int, bss: int) -> Any:
    """`value` in the limit's shape, or None where it is the same as not giving it."""
    allows_inf = limit.default == math.inf
    name, bounds = limit.name, (*limit.range, allows_inf)
    checked: Any
    match limit.axes:
        case ():
            if allows_inf and np.array_equal(value, math.inf):
                return None
            checked = real_number(value, name, *limit.range)
        case ("user",):
            checked = one_or_each(value, name, users, "user", *bounds)
        case ("bs",):
            checked = one_or_each(value, name, bss, "BS", *bounds)
        case ("user", "bs") if limit.kind is bool:
            checked = link_mask(value, name, users, bss)
        case ("user", "bs"):
            checked = _per_link(value, name, users, bss)
            one_or_each(checked.ravel(), name, checked.size, "link", *bounds)
        case _:
            raise NotImplementedError(f"no check for the axes {limit.axes} of {name}")
    if limit.kind is int and not np.array_equal(checked, np.floor(checked)):
        raise InputError(f"{name} is a count, but holds a fraction: give whole numbers")
    if "cost" in limit.traits and np.equal(checked, limit.default).all():
        return None
    return checked if limit.axes else limit.kind(checked)


def _per_link(value: Any, name: str, users: int, bss: int) -> NDArray[np.float64]:
    array = numeric_array(value, name, "iuf")
    try:
        return frozen(np.array(np.broadcast_to(array, (users, bss)), dtype=float, order="C"))
    except ValueError as error:
        raise InputError(
            f"{name} has shape {array.shape}: give one value or [user, bs] = "
            f"({users}, {bss}); one value per user has shape ({users}, 1)"
        ) from error


def channel_array(value: Any, antennas: Any) -> tuple[NDArray[np.complex128], tuple[int, ...]]:
    """A private copy as [(draw,) user, bs, antenna], zero-padded, and the BSs' antennas."""
    if antennas is None and isinstance(value, (list, tuple)):
        value, antennas = _join_unequal_bss(value)
    array = numeric_array(value, "channels", "iufc")
    shape, size = array.shape, array.size
    if size == 0:
        raise InputError(
            f"channels has an empty axis, shape {shape}: "
            f"give at least {'one draw, ' if array.ndim == 4 else ''}one user, "
            "one BS and one antenna"
        )
    if array.ndim not in (3, 4) and (antennas is None or array.ndim != 2):
        raise InputError(
            f"channels has shape {shape}: give [user, bs, antenna], or "
            "[draw, user, bs, antenna], or [user, all antennas] with antennas=, "
            "or read other layouts with load_channels"
        )
    if 16 * size > SURELY_FREE_BYTES and array.ndim > 2:
        check_memory(16 * size, "a copy of the channels of", shape)
    if antennas is None:
        counts = (shape[-1],) * shape[-2]
    else:
        array, counts = _split_antennas(array, antennas)
    channels = array.astype(np.complex128, "C")
    if not abs(np.vdot(channels, channels)) < _LARGEST_POWER:
        place = np.argwhere(~(abs(channels) < _LARGEST_AMPLITUDE / channels.size))[0]
        cause = "is too large" if np.isfinite(channels[tuple(place)]) else "is NaN or infinite"
        draw = f", in draw {place[0]}," if len(place) == 4 else ""
        raise InputError(
            f"channels{place.tolist()}{draw} {cause}: give linear gains, with 0 for a blocked link"
        )
    return frozen(channels), counts


def _join_unequal_bss(blocks: Any) -> tuple[Any, Any]:
    """A list of [user, antenna] arrays of unequal widths can only be one array per BS."""
    shapes: set[Any] = {getattr(block, "shape", ()) for block in blocks}
    if len(shapes) > 1 and {len(s) for s in shapes} == {2} and len({s[0] for s in shapes}) == 1:
        arrays = [numeric_array(block, "channels", "iufc") for block in blocks]
        return np.hstack(arrays), [array.shape[1] for array in arrays]
    return blocks, None


def _split_antennas(array: NDArray[Any], antennas: Any) -> tuple[NDArray[Any], tuple[int, ...]]:
    given = numeric_array(antennas, "antennas", "iuf")
    if given.ndim > 1 or given.size == 0 or not ((given >= 1) & (given == given.round())).all():
        raise InputError("antennas must be a whole number of at least 1, or one per BS")
    mismatch = InputError(
        f"antennas={given.tolist()} does not fit channels of shape {array.shape}: "
        "give the number of antennas of each BS"
    )
    if given.max() > array.shape[-1]:
        raise mismatch
    counts = given.astype(int).ravel()
    columns = array.shape[1 if array.ndim == 2 else -2]
    if counts.size == 1:
        counts = counts.repeat(columns // (counts[0] if array.ndim == 2 else 1))
    if (counts.sum() if array.ndim == 2 else counts.size) != columns:
        raise mismatch
    present = np.arange(counts.max() if array.ndim == 2 else array.shape[-1]) < counts[:, None]
    if array.ndim == 2:
        shape = len(array), *present.shape
        check_memory(32 * math.prod(shape), "a copy of the channels of", shape)
        padded = np.zeros(shape, dtype=np.complex128)
        padded[:, present] = array
        array = padded
    elif array[..., ~present].any():
        raise InputError(
            f"channels is not zero beyond antennas={counts.tolist()}: "
            "pad the BSs that have fewer antennas with zeros"
        )
    return array, tuple(counts.tolist())


def _out_of_range(name: str, value: float, low: float, high: float) -> InputError:
    if not math.isfinite(value):
        return InputError(f"{name} is NaN or infinite ({value}): give a finite number")
    if value < 0 <= low:
        least = "0 or more" if low == 0 else "a positive number"
        return InputError(f"{name} is negative ({value:g}): give {least}")
    span = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
    return InputError(f"{name} is {value:g}: give a number {span}")
