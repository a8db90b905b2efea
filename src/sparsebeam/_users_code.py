"""Tell an error in a user's own method from ours, to show it with its own traceback."""

import traceback
from collections.abc import Callable
from typing import Any


def call_users_code(function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    """This frame marks where `users_traceback` starts."""
    return function(*arguments, **keywords)


def users_traceback(error: BaseException) -> str:
    """From the user's own code on; empty if the error arose elsewhere."""
    link = error.__traceback__
    while link is not None and link.tb_frame.f_code is not call_users_code.__code__:
        link = link.tb_next
    if link is None:
        return ""
    return "".join(traceback.format_exception(type(error), error, link.tb_next))
