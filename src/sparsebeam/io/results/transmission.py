"""A stored design's rates, its direction, and how it precodes. Versions 1 and 2 lack them."""

from collections.abc import Mapping
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from sparsebeam.io.tree import joined
from sparsebeam.io.wording import damaged
from sparsebeam.problem.limits import Direction
from sparsebeam.solution import Solution, links_of, rates_of
from sparsebeam.solution.precoding import Rule

HEAD = ("direction", "precoding", "prelog", "shows_rates")
PER_USER = ("rates", "user_power_mw")
RULE = tuple(f"rule_{name}" for name in Rule._fields)


def head(solution: Solution) -> dict[str, Any]:
    precoding = "local" if solution._is_local else "central"
    values = solution.direction or "downlink", precoding, float(solution.prelog)
    return dict(zip(HEAD, (*values, solution.shows_rates), strict=True))


def arrays(solution: Solution) -> dict[str, NDArray[Any]]:
    """Without a design there are none."""
    if solution.beamformers is None:
        return {}
    values = {name: getattr(solution, name) for name in PER_USER}
    return values | dict(zip(RULE, map(np.asarray, solution._rule or ()), strict=False))


def keywords(stored: Mapping[str, Any], design: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `Solution`, beside the checked ones in `design`."""
    direction, precoding = stored["direction"], stored["precoding"]
    if direction not in get_args(Direction) or precoding not in ("central", "local"):
        raise damaged("its direction or its precoding is unknown")
    if not 0 < (prelog := _numbers(stored, "prelog", ()).item()) <= 1:
        raise damaged("its prelog is not a share")
    found = {"direction": direction, "prelog": prelog}
    found["shows_rates"] = bool(_numbers(stored, "shows_rates", ()))
    if (beams := design.get("beamformers")) is None:
        return found
    rates = _numbers(stored, "rates", beams.shape[-3:-2])
    if not np.allclose(rates, rates_of(design["sinr_db"], prelog), rtol=1e-13, atol=0):
        found["_rates"] = rates
    if direction == "uplink":
        shape = beams.shape[:2] if design.get("over_draws") == "each" else rates.shape
        found["user_power_mw"] = _numbers(stored, "user_power_mw", shape)
    if precoding == "local":
        found["_precoding"] = "local"
    elif design.get("over_draws") == "average" and np.any(stored.get(RULE[0], 0)):
        found["_precoding"] = _rule(stored, beams)
    return found


def _rule(stored: Mapping[str, Any], beams: NDArray[np.complex128]) -> Rule:
    _, users, bss, size = beams.shape
    weight, antennas = _numbers(stored, RULE[0], (users,)), _numbers(stored, RULE[4], (bss,))
    if _as_array(stored[RULE[1]]).size == bss:
        least = regulariser = _numbers(stored, RULE[1], (bss,))
    else:
        regulariser = _numbers(stored, RULE[1], (bss, size, size), complex)
        least = np.linalg.cholesky(regulariser).diagonal(0, 1, 2).real
    served = links_of(beams).any(axis=1)
    if not (least.all() and weight[served].all() and np.isin(antennas, range(1, size + 1)).all()):
        raise damaged("its rule does not fit its beamformers")
    scale, conjugate = _numbers(stored, RULE[2], (users,), complex), _numbers(stored, RULE[3], ())
    return Rule(weight, regulariser, scale, bool(conjugate), tuple(map(int, antennas)))


def _as_array(value: Any) -> NDArray[Any]:
    return joined(value["re"], value["im"]) if isinstance(value, dict) else np.asarray(value)


def _numbers(
    stored: Mapping[str, Any], name: str, shape: tuple[int, ...], kind: type = float
) -> NDArray[Any]:
    """Finite, and unless complex not negative. MATLAB may have changed the number of axes."""
    array = _as_array(stored[name])
    is_kind = array.dtype.kind in ("biufc" if kind is complex else "biuf")
    if not (is_kind and array.size == np.prod(shape) and np.isfinite(array).all()):
        raise damaged(f"{name} does not hold finite numbers of the shape {shape}")
    if kind is float and (array < 0).any():
        raise damaged(f"{name} is negative")
    return np.array(array.reshape(shape), dtype=kind, order="C")
