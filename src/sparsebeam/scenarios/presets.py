"""Named sets of defaults for `Scenario`."""

from functools import wraps
from typing import Any, TypeVar

from sparsebeam.problem.checks import choice

Class = TypeVar("Class", bound=type[Any])

_CELL_FREE: dict[str, Any] = {
    "area_km2": 1.0,
    "antenna_gain_db": 0.0,
    "path_loss_at_1km_db": 140.6,
    "path_loss_per_decade_db": 36.7,
    "shadowing_db": 4.0,
}
_TEXTBOOK: dict[str, Any] = _CELL_FREE | {
    "num_bs": 100,
    "num_users": 40,
    "antennas": 4,
    "bs_density_per_km2": 100.0,
    "user_density_per_km2": 40.0,
    "min_distance_m": 1.0,
    "wrap_around": True,
    "height_m": 10.0,
    "shadowing_decorrelation_m": 9.0,
    "local_scattering": True,
}
_PRESETS = {"paper": {}, "cell-free": _CELL_FREE, "textbook": _TEXTBOOK}
DENSITY_OF = {"num_bs": "bs_density_per_km2", "num_users": "user_density_per_km2"}


def with_presets(cls: Class) -> Class:
    """A dataclass cannot tell a default from the same value given, so this step comes before it."""
    plain_init = cls.__init__

    @wraps(plain_init)
    def init(self: Any, *, preset: Any = None, **changes: Any) -> None:
        defaults = _PRESETS["paper" if preset is None else choice(preset, "preset", _PRESETS)]
        random_counts = {count: None for count, density in DENSITY_OF.items() if density in changes}
        plain_init(self, **defaults | random_counts | changes)

    cls.__init__ = init
    return cls
