"""A study's `methods`: ours, users' functions and the textbook's schemes, each with its options."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from sparsebeam.cellfree.beams import CENTRAL, LOCAL
from sparsebeam.errors import InputError
from sparsebeam.methods.own import OwnMethod, resolved
from sparsebeam.methods.table import check_request, option_names
from sparsebeam.questions.table import Question, with_method
from sparsebeam.studies.definition import keys
from sparsebeam.studies.definition.functions import SentMethod, StudiedMethod

SCHEMES = CENTRAL + LOCAL
# The links that a scheme can run on, each with its options.
SCHEME_LINKS = {
    "dcc": (),
    "all": (),
    "strongest": ("size",),
    "gain-share": ("share",),
    "swapped": ("size",),
}


class Call(NamedTuple):
    method: Any  # a name, or a user's function as in `functions.py`
    options: dict[str, Any]

    @property
    def is_scheme(self) -> bool:
        return isinstance(self.method, str) and self.method in SCHEMES

    def description(self) -> dict[str, Any]:
        if isinstance(self.method, str):
            return {"name": self.method, **self.options}
        return {"name": self.method.name, "source_sha256": self.method.sha256, **self.options}

    def option_keys(self, question: Question) -> tuple[str, ...]:
        """Those that a sweep can set. They are in lower case, as all keys of a study are."""
        if self.is_scheme:
            return SCHEME_LINKS[self.options["links"]] + question.of_network
        return question.option_names + tuple(name.lower() for name in self._own_options(question))

    def at(self, swept: dict[str, Any], question: Question) -> "Call":
        """With the values of a sweep point, and each option spelled as the method does."""
        options = self.options | keys.among(swept, self.option_keys(question))
        spelled = {name.lower(): name for name in self._own_options(question)}
        return Call(self.method, {spelled.get(key, key): value for key, value in options.items()})

    def opened(self) -> "Call":
        """On a worker."""
        is_sent = isinstance(self.method, SentMethod)
        return Call(self.method.opened(), self.options) if is_sent else self

    def _own_options(self, question: Question) -> tuple[str, ...]:
        takes_none = self.is_scheme or self.method in question.own_methods
        return () if takes_none else option_names(self.method)


def calls_by_label(given: Any, folder: Path, question: Question) -> dict[str, Call]:
    entries = [given] if isinstance(given, str | Mapping) or callable(given) else given
    if not isinstance(entries, list | tuple) or not entries:
        raise InputError(f'methods is {given!r:.60}: give a list, such as ["auto", "smoothed-l0"]')
    found = [_labelled(entry, folder, question) for entry in entries]
    repeated = Counter(label or _name(call) for label, call in found)
    calls: dict[str, Call] = {}
    for label, call in found:
        label = label or (_name(call) if repeated[_name(call)] == 1 else _with_options(call))
        if label in calls:
            raise InputError(f'methods has {label!r} twice: give each its own label = "..."')
        calls[label] = call
    return calls


def _labelled(entry: Any, folder: Path, question: Question) -> tuple[str | None, Call]:
    entry = entry if isinstance(entry, Mapping) else {"name": entry}
    written = keys.table(entry, "methods", None)
    if (name := written.get("name")) is None:
        raise InputError('a method has no name: write it as {name = "exact", node_limit = 100}')
    if (call := Call(resolved(name, folder), {})).is_scheme:
        call.options["links"] = _scheme_links(name, written)
    elif isinstance(call.method, OwnMethod):
        call = Call(StudiedMethod(call.method), {})
    elif name not in question.own_methods:
        _check_known(name)
    known = ("name", "label", *call.options, *call.option_keys(question))
    options = keys.table(entry, f"method {call.method}", known)
    del options["name"]
    label = options.pop("label", None)
    if "label" in written and not (
        isinstance(label, str) and label.strip() and label.isprintable()
    ):
        raise InputError(f"method {call.method} has the label {label!r}: give one line of text")
    return label, Call(call.method, call.options | options)


def _check_known(name: Any) -> None:
    for other in with_method(name):
        raise InputError(f'method {name} is for another task: add task = "{other.name}" at the top')
    try:
        check_request(name)
    except InputError as error:
        raise InputError(f"{error}, or a textbook scheme: {', '.join(SCHEMES)}") from error


def _scheme_links(name: str, written: dict[str, Any]) -> str:
    if not isinstance(links := written.get("links", "dcc"), str) or links not in SCHEME_LINKS:
        choices = ", ".join(SCHEME_LINKS)
        raise InputError(f"method {name} has links = {links!r:.60}: choose from {choices}")
    for option in (key for key in written if key not in ("name", "label", "links")):
        if option in SCHEME_LINKS[links]:
            continue
        if rules := [rule for rule, options in SCHEME_LINKS.items() if option in options]:
            raise InputError(f'method {name} has a {option}: add links = "{rules[0]}", or drop it')
        raise InputError(
            f"method {name} is a textbook scheme, and takes no {option}: give it links, size, "
            "share or a label; its powers are the limits in [problem]"
        )
    return links


def _name(call: Call) -> str:
    return str(call.method).rpartition(":")[2]


def _with_options(call: Call) -> str:
    """Such as "strongest size=4". A scheme on its usual links keeps its name."""
    words = [_name(call)]
    for key, value in call.options.items():
        if call.is_scheme and key == "links":
            words += [value] * (value != "dcc")
        elif isinstance(value, int | float | str) and str(value).isprintable():
            words.append(f"{key}={value}")
    return " ".join(words)
