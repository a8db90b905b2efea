"""A design in reserve, in case a time limit or a stop cuts the search short."""

from sparsebeam._jit.compiling import solving_clock_s
from sparsebeam.solvers.incumbent import Candidate, Incumbent, Root
from sparsebeam.solvers.local_search import walkers
from sparsebeam.solvers.local_search.rough import RoughSearch, is_large
from sparsebeam.solvers.settings import Settings

# In the time of the rough search: about when the usual descent overtakes one from its design.
_OVERTAKING = 12


class Reserve:
    """A large network finds it before the search, and a small one only once time has run out.

    A descent from it is quicker but ends a few percent higher, so the search does not start there.
    """

    def __init__(self, incumbent: Incumbent, root: Root, settings: Settings) -> None:
        self._incumbent, self._root, self._settings = incumbent, root, settings
        self._searched = False
        if settings.watchdog is not None and is_large(incumbent.problem):
            started_s = solving_clock_s()
            self._search()
            short = settings.seconds_left() < _OVERTAKING * (solving_clock_s() - started_s)
            if short and incumbent.best is not None and not settings.out_of_time():
                walkers.descend(incumbent, root, settings)

    def if_out_of_time(self) -> Candidate | None:
        """None while there is time, so that a call that is not cut short repeats."""
        if not self._settings.out_of_time():
            return None
        if not self._searched:
            self._search()
        return self._incumbent.best

    def _search(self) -> None:
        incumbent, root, settings = self._incumbent, self._root, self._settings
        self._searched = True
        incumbent.offer_full_cooperation(root)
        settings.report("scanning", incumbent.value, incumbent.first_bound(root))
        if not settings.with_grace().out_of_time():
            rough = RoughSearch(incumbent, root, settings)
            rough.scan()
            rough.thin()
