"""The library's messages name keys of the project file. The app says them with the labels and units of its fields."""

import re
import tomllib
from contextlib import suppress
from functools import cache

from tailcap.app import forms
from tailcap.app.fields import ELSEWHERE, Field

_VALUE = r"""(?:-?\d[\d_]*(?:\.\d+)?(?:e[-+]?\d+)?(?![-\d])|"[^"]*"|'[^']*'|\[[^\]]*\]|\{[^}]*\}|[Tt]rue|[Ff]alse)"""
_MENTION = re.compile(
    rf"""(?P<quoted>"[^"\n]*")|\[\[?(?P<table>[a-z_.]+)\]\]?|(?<![\w-])--(?P<flag>[a-z][a-z-]+)|"""
    rf"""(?<![\w./-])(?P<key>[a-z][a-z\d_]*(?:\[\d+\])?(?:\.\w+(?:\[\d+\])?)*)(?![\w/-]|\.\w)"""
    rf"""(?: = (?P<value>{_VALUE}))?"""
)
_OF_A_FILE = re.compile(r"(?:^|\.)(columns|values)\.(.+)")


def in_words(sentence: str) -> str:
    """What stands between double quotes is the user's own text, and stays."""
    subject = next((each["key"] for each in _MENTION.finditer(sentence) if _table(each["key"] or "")), "")
    return _MENTION.sub(lambda mention: _reworded(mention, subject), sentence.replace("`", "").replace(" = ...", ""))


def named_fields(sentence: str) -> list[Field]:
    """Those of the settings that the sentence names in full."""
    found = forms.fields(*(each["key"] for each in _MENTION.finditer(sentence) if "." in (each["key"] or "")))
    return list({each.key: each for each in found}.values())


def _reworded(mention: re.Match[str], subject: str) -> str:
    if mention["flag"]:
        return f"“{forms.name_of(mention['flag'].replace('-', '_'))}”"
    key, written = mention["key"] or "", mention["value"]
    begins = mention.start() == 0 and mention.string[mention.end() :].startswith(":")
    if (table := _table(mention["table"] or key)) and (mention["table"] or begins or not key.isalpha()):
        number = re.search(r"\[(\d+)\]$", key)
        return f"“{table.title}”" + (f", number {number[1]}" if number else "")
    if (field := next(iter(forms.fields(key)), None) or _by_last_name(key, subject, bool(written))) is None:
        reading = _OF_A_FILE.search(key)
        return mention[0].replace(key, f"“{forms.name_of(reading[1])}: {reading[2]}”") if reading else mention[0]
    if written is None:
        return f"“{field.name}”"
    with suppress(tomllib.TOMLDecodeError):
        value = tomllib.loads(f"value = {written.lower() if written in ('True', 'False') else written}")["value"]
        if (text := field.in_words(value)) != ELSEWHERE:
            return f"“{field.name}” = {text or '(none)'}"
    return f"“{field.name}” = {written}"


def _table(key: str) -> forms.Form | None:
    with suppress(StopIteration):
        return forms.form(re.sub(r"\[\d+\]", "", key))
    return None


def _by_last_name(name: str, subject: str, has_value: bool) -> Field | None:
    """A single word is taken for a key only where it is given a value."""
    if "." in name or not ("_" in name or has_value):
        return None
    return forms.field(f"{subject}.{name}") or (forms.column_field(name) if name in forms.COLUMNS else _all().get(name))


@cache
def _all() -> dict[str, Field]:
    return {each.key.rpartition(".")[2]: each for each in reversed(list(forms.project().all_fields()))}
