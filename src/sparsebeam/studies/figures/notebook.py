"""In a notebook, show a study's figure once, whether or not it is the value of its cell."""

import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def kernel_shell() -> Any:
    """IPython's shell if it runs behind a notebook or the like, and otherwise None."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return shell if hasattr(shell, "kernel") else None


def shown_once(figure: "Figure", is_new: bool) -> "Figure":
    """Pyplot shows its figures when a cell ends, and the notebook shows the cell's value.

    A new figure is not pyplot's, and could be missed. The caller's own could come twice.
    """
    if (shell := kernel_shell()) is None:
        return figure

    from IPython.display import display

    def at_end_of_cell() -> None:
        shell.events.unregister("post_execute", at_end_of_cell)
        if is_new:
            if not getattr(figure, "displayed", False):
                display(figure)
        elif getattr(shell.last_execution_result, "result", None) is figure:
            _close_if_inline(figure)

    # Before pyplot's own, after those of earlier figures of this cell.
    callbacks = shell.events.callbacks["post_execute"]
    ours = sum(getattr(each, "__module__", None) == __name__ for each in callbacks)
    callbacks.insert(ours, at_end_of_cell)
    return figure


def _close_if_inline(figure: "Figure") -> None:
    """That backend would close it a moment later, after showing it again."""
    pyplot = sys.modules.get("matplotlib.pyplot")
    if pyplot and figure.canvas.manager and pyplot.get_backend().endswith("inline"):
        pyplot.close(figure)
