"""A law for random networks, and the networks drawn from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsebeam import _checks
from sparsebeam.errors import InputError
from sparsebeam.scenarios import geometry, randomness

# Thermal noise on one 15 kHz subcarrier. The paper states none; this gives powers near its own.
PAPER_NOISE_DBM = -132.2
# Thermal noise on 20 MHz, with a noise figure of 7 dB.
CELL_FREE_NOISE_DBM = -94.0

_CELL_FREE: dict[str, Any] = {
    "area_km2": 1.0,
    "antenna_gain_db": 0.0,
    "path_loss_at_1km_db": 140.6,
    "path_loss_per_decade_db": 36.7,
    "shadowing_db": 4.0,
}

_MOST_COEFFICIENTS = 10**8
_RANGES = {
    "bs_density_per_km2": (0.0, 1e9),
    "user_density_per_km2": (0.0, 1e9),
    "area_km2": (1e-9, 1e9),
    "min_distance_m": (1e-3, 1e9),
    "antenna_gain_db": (-100.0, 100.0),
    "path_loss_at_1km_db": (-100.0, 500.0),
    "path_loss_per_decade_db": (0.0, 100.0),
    "shadowing_db": (0.0, 50.0),
}


@dataclass(frozen=True, eq=False)
class Network:
    """One draw. A Poisson draw can have no BS or no user, and then has an empty axis.

    Attributes:
        channels: complex `[user, bs, antenna]`, in physical gain.
        mean_gain: `[user, bs]`, the mean of `abs(channels)**2` over the fading.
        bs_positions_m: `[bs, 2]`.
        user_positions_m: `[user, 2]`.
    """

    channels: NDArray[np.complex128]
    mean_gain: NDArray[np.float64]
    bs_positions_m: NDArray[np.float64]
    user_positions_m: NDArray[np.float64]


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """Path loss, log-normal shadowing and Rayleigh fading. The defaults are the paper's.

    A layout fixes the positions and the shadowing; each fading draw of it is independent.

    Args:
        num_bs, num_users: fixed counts. Where one is None, it is Poisson at its density.
        antennas: per BS; with `num_bs`, also one number per BS (`channels` is zero-padded).
        placement: "uniform" puts BSs and users anywhere in a square. "hexagonal" puts the BSs at
            the centres of hexagonal cells that together cover the area, and users anywhere in
            the cells; without `num_bs` there are as many cells as the density gives, rounded.
        min_distance_m: a shorter link has the path loss of this distance.
        path_loss_at_1km_db, path_loss_per_decade_db: the loss is `a + b * log10(distance_km)`.
        shadowing_db: the standard deviation, independent from link to link.
        wrap_around: the area repeats in every direction, and a link goes to the nearest copy of
            its BS, so that no user is at an edge. Hexagonal cells must form whole rings.
    """

    num_bs: int | None = None
    num_users: int | None = None
    antennas: int | Sequence[int] = 2
    bs_density_per_km2: float = 4.0
    user_density_per_km2: float = 8.0
    area_km2: float = 1.0
    placement: str = "uniform"
    min_distance_m: float = 10.0
    antenna_gain_db: float = 9.0
    path_loss_at_1km_db: float = 148.1
    path_loss_per_decade_db: float = 37.6
    shadowing_db: float = 8.0
    wrap_around: bool = False

    @classmethod
    def cell_free(cls, **changes: Any) -> "Scenario":
        """The usual model of cell-free MIMO, whose noise is `CELL_FREE_NOISE_DBM`.

        It has 1 km^2, a loss of `140.6 + 36.7 * log10(distance_km)`, 4 dB of shadowing and no
        antenna gain. `changes` are keywords of `Scenario`, such as the counts.
        """
        return cls(**_CELL_FREE | changes)

    def __post_init__(self) -> None:
        state = self.__dict__
        for name, (low, high) in _RANGES.items():
            state[name] = _checks.real_number(state[name], name, low, high)
        for name in ("num_bs", "num_users"):
            if state[name] is not None:
                state[name] = _checks.whole_number(state[name], name, 1)
        if self.placement not in ("uniform", "hexagonal"):
            raise InputError(f'placement is {self.placement!r}: give "uniform" or "hexagonal"')
        if not isinstance(self.wrap_around, bool | np.bool_):
            raise InputError(f"wrap_around is {self.wrap_around!r:.60}: give true or false")
        state["wrap_around"] = bool(self.wrap_around)
        in_cells = self.wrap_around and self.placement == "hexagonal"
        if in_cells and self._num_cells not in geometry.WHOLE_RINGS:
            raise InputError(
                f"wrap_around needs whole rings of cells, and there are {self._num_cells} cells: "
                f"set num_bs to one of {', '.join(map(str, geometry.WHOLE_RINGS))}"
            )
        state["antennas"] = _antenna_counts(self.antennas, self.num_bs)
        if self._mean_coefficients > _MOST_COEFFICIENTS:
            raise InputError(
                f"a draw would have over {_MOST_COEFFICIENTS:,} channel coefficients: "
                "lower the counts, the antennas, the densities or area_km2"
            )

    def draw(self, seed: int = 0, layout: int = 0, fading: int = 0) -> Network:
        """The network that a study with this seed solves at this layout and fading draw."""
        for name, index in (("seed", seed), ("layout", layout), ("fading", fading)):
            _checks.whole_number(index, name, 0)
        channels, *rest = self._draw_fadings(seed, layout, range(fading, fading + 1))
        return Network(channels[0], *rest)

    def _draw_fadings(self, seed: int, layout: int, fadings: range) -> tuple[Any, Any, Any, Any]:
        """The fields of `Network`, with the channels as `[fading, user, bs, antenna]`."""
        name = f"{seed} {layout}"
        bss_m, users_m = self._positions(name)
        links = range(len(users_m)), range(len(bss_m))
        distance_m = self._distances_m(users_m, bss_m)
        decades = np.log10(np.maximum(distance_m, self.min_distance_m) / 1000)
        normal = math.sqrt(2) * randomness.complex_normal(f"{name} shadowing", *links).real
        loss_db = self.path_loss_at_1km_db + self.path_loss_per_decade_db * decades
        mean_gain = 10 ** ((self.antenna_gain_db - loss_db + self.shadowing_db * normal) / 10)

        antennas = range(self._most_antennas)
        channels = randomness.complex_normal(f"{name} fading", fadings, *links, antennas)
        channels *= np.sqrt(mean_gain)[..., None]
        if not isinstance(self.antennas, int):
            channels *= np.array(antennas) < np.array(self.antennas)[:, None]
        return channels, mean_gain, bss_m, users_m

    def _distances_m(self, users_m: Any, bss_m: Any) -> NDArray[np.float64]:
        area_m2, shifts_m = 1e6 * self.area_km2, np.zeros((1, 2))
        if self.wrap_around and self.placement == "hexagonal":
            shifts_m = geometry.copies_of_cells(self._num_cells, area_m2)
        elif self.wrap_around:
            shifts_m = geometry.copies_of_square(area_m2)
        offsets_m = (users_m[:, None] - (bss_m + shift_m) for shift_m in shifts_m)
        return reduce(np.minimum, (np.hypot(*each.transpose(2, 0, 1)) for each in offsets_m))

    def _positions(self, name: str) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        area_m2 = 1e6 * self.area_km2
        users = self.num_users or randomness.poisson(f"{name} user count", self._mean_users)
        if self.placement == "hexagonal":
            users_m = geometry.in_cells(f"{name} users", users, self._num_cells, area_m2)
            return geometry.cell_centres(self._num_cells, area_m2), users_m
        bss = self.num_bs or randomness.poisson(f"{name} BS count", self._mean_bss)
        users_m = geometry.in_square(f"{name} users", users, area_m2)
        return geometry.in_square(f"{name} BSs", bss, area_m2), users_m

    @property
    def _mean_users(self) -> float:
        return self.num_users or self.user_density_per_km2 * self.area_km2

    @property
    def _mean_bss(self) -> float:
        return self.num_bs or self.bs_density_per_km2 * self.area_km2

    @property
    def _num_cells(self) -> int:
        return max(1, round(self._mean_bss))

    @property
    def _mean_coefficients(self) -> float:
        return max(self._mean_users, 1) * max(self._mean_bss, 1) * self._most_antennas

    @property
    def _most_antennas(self) -> int:
        return self.antennas if isinstance(self.antennas, int) else max(self.antennas)


def _antenna_counts(antennas: Any, num_bs: int | None) -> int | tuple[int, ...]:
    antennas = antennas.tolist() if isinstance(antennas, np.ndarray) else antennas
    if not isinstance(antennas, list | tuple) or not antennas:
        return _checks.whole_number(antennas, "antennas", 1)
    if len(antennas) != num_bs:
        raise InputError(
            f"antennas has {len(antennas)} values: give one value, or set num_bs = {len(antennas)}"
        )
    return tuple(_checks.whole_number(count, "antennas", 1) for count in antennas)
