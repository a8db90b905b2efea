"""Drive branch and bound: a fixed set of depth-first workers that meet after every round.

Between rounds they share the best design, and idle workers take nodes from busy ones. Nothing
depends on the clock or on the number of threads, except where a time limit ends the search.
"""

from sparsebeam.solvers.bounds.exact.worker import Worker
from sparsebeam.solvers.effort import WORKERS
from sparsebeam.solvers.incumbent import Incumbent, Root
from sparsebeam.solvers.parallel import task_runner
from sparsebeam.solvers.settings import ROUND_WORK, Settings


class TreeSearch:
    def __init__(self, incumbent: Incumbent, root: Root) -> None:
        self._incumbent = incumbent
        self._workers = [first := Worker(incumbent)]
        first.take_root(root)
        first.push(first.node.memory)
        self.node_work = first.tree.node_work

    @property
    def nodes(self) -> int:
        return sum(worker.tree.nodes for worker in self._workers)

    @property
    def finished(self) -> bool:
        return not any(worker.tree.height for worker in self._workers)

    @property
    def lower_bound(self) -> float:
        """On the aim's objective; infinite once it is proved that there is no design."""
        return min(worker.lower_bound for worker in self._workers)

    def run(self, node_limit: float, settings: Settings) -> None:
        """Search until `nodes` reaches the limit. Even a limit of 0 bounds the root."""
        round_nodes = max(1, int(ROUND_WORK / self.node_work))
        with task_runner(settings.threads) as run_all:
            while busy := [worker for worker in self._workers if worker.tree.height]:
                left = int(min(node_limit - self.nodes, round_nodes * len(busy)))
                left = 0 if settings.out_of_time() else max(left, 0)
                for place, worker in enumerate(busy):
                    worker.goal.best = self._incumbent.value
                    worker.node_limit = worker.tree.nodes + (left + place) // len(busy)
                run_all(lambda worker: worker.run(settings), busy)
                for worker in busy:
                    self._incumbent.collect(worker.goal)
                if self.nodes + 1 > node_limit or settings.out_of_time():
                    return
                settings.report("branching", self._incumbent.value, self.lower_bound)
                self._share_nodes()

    def _share_nodes(self) -> None:
        for place in range(WORKERS):
            donor = max(self._workers, key=lambda worker: worker.tree.height)
            if donor.tree.height < 2:
                return
            if place == len(self._workers):
                self._workers.append(Worker(self._incumbent))
            if not self._workers[place].tree.height:
                donor.hand_over(self._workers[place])
