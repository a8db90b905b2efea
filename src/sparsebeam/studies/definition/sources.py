"""Where a study's channels come from: a scenario, the user's gains, or the user's channels."""

import hashlib
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam.errors import InputError
from sparsebeam.io.stack import ChannelStack
from sparsebeam.scenarios import Scenario, randomness

_COEFFICIENTS_AT_ONCE = 2**17


@dataclass(eq=False)
class Source:
    """Draw d is fading `d % fadings` of layout `d // fadings`."""

    seed: int
    fadings: int  # with those held out
    counts: tuple[int | None, ...]  # of users and BSs; None where they are random
    most_antennas: int
    antennas: Any  # the keyword of `Problem`
    values_per_draw: int  # on average, where the counts are random
    identity: dict[str, Any]  # by which the folder knows it
    bytes_per_draw: int = 0  # that go to a worker
    reading: str = ""  # how its file was read

    def channels(self, draws: range) -> Iterator[Any]:
        """Those of each draw, or the `InputError` that says why it has none."""
        raise NotImplementedError

    def network(self, layout: int) -> Any:
        """Its covariances or gains, which are all that pilots need; or such an error."""
        raise NotImplementedError

    def for_worker(self, draws: range) -> "Source":
        """With all that these draws need and no more, since workers may not share a disk."""
        return self


class RandomSource(Source):
    def __init__(self, scenario: Scenario, seed: int, fadings: int) -> None:
        bss = scenario._num_cells if scenario.placement == "hexagonal" else scenario.num_bs
        antennas = None if isinstance(scenario.antennas, int) else scenario.antennas
        size = scenario._most_antennas, antennas, round(scenario._mean_coefficients)
        super().__init__(seed, fadings, (scenario.num_users, bss), *size, scenario._identity)
        self.scenario = scenario

    def channels(self, draws: range) -> Iterator[Any]:
        at_once = max(1, int(_COEFFICIENTS_AT_ONCE / self.scenario._mean_coefficients))
        draw = draws.start
        while draw < draws.stop:
            layout, fading = divmod(draw, self.fadings)
            count = min(at_once, self.fadings - fading, draws.stop - draw)
            fadings = range(fading, fading + count)
            yield from self.scenario._draw_fadings(self.seed, layout, fadings)[0]
            draw += count

    def network(self, layout: int) -> Any:
        return self.scenario.draw(self.seed, layout)


class OwnLayout(NamedTuple):
    """One layout of the user's gains, whose antennas fade independently."""

    number: int
    mean_gain: Reals
    antennas: int | tuple[int, ...]


class GainSource(Source):
    """Linear `[layout, user, bs]`. They fade as those of a `Scenario` with this seed do."""

    def __init__(
        self,
        gains: Reals,
        faults: dict[int, str],
        identity: dict[str, Any],
        seed: int,
        fadings: int,
    ) -> None:
        antennas = tuple(identity["antennas"])
        size = max(antennas), antennas, gains[0].size * max(antennas)
        super().__init__(seed, fadings, gains.shape[1:], *size, identity, gains[0].nbytes)
        self.mean_gain, self.faults = gains, faults
        self._first = 0  # the layout at which `mean_gain` starts

    def channels(self, draws: range) -> Iterator[Any]:
        present = np.arange(self.most_antennas) < np.array(self.antennas)[:, None]
        for layout, fading in (divmod(draw, self.fadings) for draw in draws):
            if isinstance(own := self.network(layout), InputError):
                yield own
                continue
            axes = (
                range(fading, fading + 1),
                *map(range, (*own.mean_gain.shape, self.most_antennas)),
            )
            (unit_power,) = randomness.complex_normal(f"{self.seed} {layout} fading", *axes)
            yield unit_power * np.sqrt(own.mean_gain)[..., None] * present

    def network(self, layout: int) -> OwnLayout | InputError:
        if layout in self.faults:
            return bad_layout(layout, self.faults[layout])
        antennas = self.antennas if len({*self.antennas}) > 1 else self.antennas[0]  # is quicker
        return OwnLayout(layout, self.mean_gain[layout - self._first], antennas)

    def for_worker(self, draws: range) -> Source:
        sent, first, stop = copy(self), draws.start // self.fadings, draws[-1] // self.fadings + 1
        sent.faults = {at: fault for at, fault in self.faults.items() if first <= at < stop}
        sent.mean_gain, sent._first = self.mean_gain[first:stop], first
        return sent


def bad_layout(layout: int, fault: object) -> InputError:
    """Rows that fail for this reason are tried again, so the user can mend that layout."""
    return InputError(f"layout {layout} of the gains: {fault}")


class StackSource(Source):
    """The user's own channels, read a few draws at a time."""

    def __init__(self, stack: ChannelStack, seed: int, fadings: int) -> None:
        self._stack: Any = stack
        self.num_draws, users, bss, most = stack.shape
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
        antennas, values = (
            stack.antennas if len({*stack.antennas}) > 1 else None,
            users * bss * most,
        )
        # The content, not the name: a moved file resumes and a changed one does not.
        known = {"channels_sha256": digest.hexdigest(), "shape": stack.shape, "antennas": antennas}
        super().__init__(seed, fadings, (users, bss), most, antennas, values, known, 16 * values)
        size = f"{users} users, {bss} BSs, {', '.join(map(str, antennas or [most]))} antennas"
        self.reading = "; ".join([f"Read the channels: {size}", *stack.notes])

    def channels(self, draws: range) -> Iterator[Any]:
        return (self._faults.get(draw) or self._stack[draw] for draw in draws)

    def for_worker(self, draws: range) -> Source:
        sent = copy(self)
        sent._stack, sent._faults = dict(zip(draws, self.channels(draws), strict=True)), {}
        return sent
