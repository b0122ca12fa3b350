"""The reference of the public Python names, from their signatures and docstrings."""

import inspect
import textwrap
from typing import Any

import tailcap
from manual.markup import prose

_INTRODUCTION = """# Python reference

Every public name of `tailcap`. [Tailcap in Python](python.md) shows them at work and lists them by topic. The package
is typed, so an editor shows each argument's type. `**settings` are the keys of a [table of settings](settings.md).
The editor completes these too."""
_ONLY_RETURNED = ("Analysis", "Book", "InputError", "Result")
"""Their constructors are not public."""
_WIDTH = 80


def _call(name: str, function: Any) -> str:
    """Without the annotations, many of which spell out a validator."""
    bare = [each.replace(annotation=each.empty) for each in inspect.signature(function).parameters.values()]
    glued = str(inspect.Signature(bare))
    return textwrap.fill(f"tailcap.{name}{glued}", _WIDTH, subsequent_indent="    ", break_on_hyphens=False)


def page() -> str:
    blocks = [_INTRODUCTION]
    for name in sorted(tailcap.__all__, key=str.lower):
        member = getattr(tailcap, name)
        text = prose(inspect.getdoc(member) or "")
        if name in _ONLY_RETURNED:
            blocks += [f"## `{name}`", text, "See [its attributes](python.md#objects)."]
        else:
            blocks += [f"## `{name}`", f"```py\n{_call(name, member)}\n```", text]
    return "\n\n".join(blocks)
