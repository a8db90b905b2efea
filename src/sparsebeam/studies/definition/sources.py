"""Where a study's channels come from. Draw d is fading `d % fadings` of layout `d // fadings`."""

import hashlib
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsebeam.errors import InputError
from sparsebeam.io.stack import ChannelStack
from sparsebeam.scenarios import Network, Scenario
from sparsebeam.studies.definition.problems import is_estimated, shares_links

_COEFFICIENTS_AT_ONCE = 2**17


@dataclass(frozen=True)
class RandomSource:
    """Workers draw these channels themselves."""

    scenario: Scenario
    seed: int
    fadings: int
    bytes_per_draw = 0

    @property
    def counts(self) -> tuple[int | None, int | None]:
        """The numbers of users and BSs; None where they are random."""
        if self.scenario.placement == "hexagonal":
            return self.scenario.num_users, self.scenario._num_cells
        return self.scenario.num_users, self.scenario.num_bs

    @property
    def most_antennas(self) -> int:
        return self.scenario._most_antennas

    @property
    def values_per_draw(self) -> int:
        """On average, where the counts are random."""
        return round(self.scenario._mean_coefficients)

    @property
    def antennas(self) -> Any:
        """The keyword of `Problem`: None where all BSs have the same number."""
        return None if isinstance(self.scenario.antennas, int) else self.scenario.antennas

    @property
    def identity(self) -> dict[str, Any]:
        return self.scenario._identity

    def for_worker(self, draws: range) -> "RandomSource":
        return self

    def channels(self, draws: range) -> Iterator[Any]:
        at_once = max(1, int(_COEFFICIENTS_AT_ONCE / self.scenario._mean_coefficients))
        draw = draws.start
        while draw < draws.stop:
            layout, fading = divmod(draw, self.fadings)
            count = min(at_once, self.fadings - fading, draws.stop - draw)
            fadings = range(fading, fading + count)
            yield from self.scenario._draw_fadings(self.seed, layout, fadings)[0]
            draw += count


@dataclass(frozen=True)
class SentChannels:
    """Some draws of a stack, sent with their task, since workers may not share a disk."""

    drawn: list[Any]
    antennas: Any

    def channels(self, draws: range) -> Iterator[Any]:
        return iter(self.drawn)


@dataclass(frozen=True)
class WholeLayouts:
    """Gives each layout as one `[fading, user, bs, antenna]`, or the fault of a draw in it."""

    source: RandomSource | SentChannels
    fadings: int

    @property
    def antennas(self) -> Any:
        return self.source.antennas

    def channels(self, layouts: range) -> Iterator[Any]:
        drawn = self.source.channels(draws_of(layouts, self.fadings))
        for _ in layouts:
            draws = list(itertools.islice(drawn, self.fadings))
            faults = [draw for draw in draws if isinstance(draw, InputError)]
            yield faults[0] if faults else np.stack(draws)


@dataclass(frozen=True)
class Networks:
    """Gives each layout as its `Network`, whose covariances are all that pilots need."""

    source: RandomSource
    antennas = None  # The covariances tell.

    def channels(self, layouts: range) -> Iterator[Network]:
        return (self.source.scenario.draw(self.source.seed, layout) for layout in layouts)


def by_row(source: Any, problem: dict[str, Any], draws_per_layout: int) -> Any:
    """What gives the channels of one row at a time: a draw's, or a whole layout's."""
    if is_estimated(problem):
        return Networks(source)
    return WholeLayouts(source, draws_per_layout) if shares_links(problem) else source


def draws_of(layouts: range, fadings: int) -> range:
    return range(layouts.start * fadings, layouts.stop * fadings)


class StackSource:
    """The user's own channels, read a few draws at a time."""

    def __init__(self, file: Any, **keywords: Any) -> None:
        self._stack = stack = ChannelStack(file, **keywords)
        self.num_draws, users, bss, self.most_antennas = stack.shape
        self.counts = users, bss
        self.values_per_draw = users * bss * self.most_antennas
        self.bytes_per_draw = 16 * self.values_per_draw
        self.antennas = stack.antennas if len(set(stack.antennas)) > 1 else None
        antennas = ", ".join(map(str, self.antennas or [self.most_antennas]))
        self.reading = "; ".join([f"{users} users, {bss} BSs, {antennas} antennas", *stack.notes])

        # One bad draw is a failed row. A file that goes bad later ends the run instead.
        self._faults: dict[int, InputError] = {}
        digest = hashlib.sha256()
        for draw in range(self.num_draws):
            try:
                digest.update(np.asarray(stack[draw], "<c16").tobytes())
            except InputError as error:
                self._faults[draw] = InputError(str(error))
                digest.update(b"bad draw")
        if len(self._faults) == self.num_draws:
            raise self._faults[0]
        # The content, not the name: a moved file resumes and a changed one does not.
        self.identity: dict[str, Any] = {
            "channels_sha256": digest.hexdigest(),
            "shape": stack.shape,
            "antennas": self.antennas,
        }

    def for_worker(self, draws: range) -> SentChannels:
        drawn = [self._faults.get(draw) or self._stack[draw] for draw in draws]
        return SentChannels(drawn, self.antennas)


Source = RandomSource | StackSource
