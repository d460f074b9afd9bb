"""Text and numbers in the reader's language. Each language is one gettext catalogue in `languages/`.

    tr("Line {line} carries {mw:.2f} MW.", line=line, mw=mw)
    trn("{count:,} node is cut off.", "{count:,} nodes are cut off.", count)

A table that is built at import holds English, and is translated when it is read: see `worded`, `Words` and `marked`.
"""

from __future__ import annotations

import gettext
import json
import string
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache, cached_property
from numbers import Real
from pathlib import Path
from typing import Any, Callable, TypeVar

CATALOGUES = Path(__file__).with_name("languages")
CONTEXT_MARK = "\x04"  # between a context and its text, as in gettext
ClassT = TypeVar("ClassT", bound=type)
KeyT = TypeVar("KeyT")


@dataclass(frozen=True, eq=False)
class Language(string.Formatter):
    code: str = "en"
    name: str = "English"  # in the language itself
    decimal_mark: str = "."
    group_mark: str = ","
    by_machine: bool = False
    plural: Callable[[int], int] = field(default_factory=lambda: gettext.c2py("n != 1"))
    texts: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # each English text's forms, by `plural`

    def figure(self, english: str) -> str:
        text = english.translate({ord("."): self.decimal_mark, ord(","): self.group_mark})
        return self.say("{figure}%", "{figure}%", 0, (), {"figure": text[:-1]}) if text.endswith("%") else text

    def format_field(self, value: Any, format_spec: str) -> str:
        text = format(value, format_spec)
        return self.figure(text) if isinstance(value, Real) else text

    def say(self, english: str, key: str, form: int, args: tuple[Any, ...], values: dict[str, Any]) -> str:
        forms = self.texts.get(key, ())
        # The space that joins a sentence to its neighbour is no part of the translation.
        text = english.replace(english.strip(), forms[form], 1) if form < len(forms) else english
        if not args and not values:
            return text
        try:
            return self.vformat(text, args, values)
        except (LookupError, ValueError):  # a translator's slip must not cost the answer
            return self.vformat(english, args, values)

    @cached_property
    def sources(self) -> dict[str, str]:
        return {forms[0]: english for english, forms in self.texts.items() if CONTEXT_MARK not in english}


ENGLISH = _everywhere = Language()
_here: ContextVar[Language | None] = ContextVar("language", default=None)


def current() -> Language:
    return _here.get() or _everywhere


def set_language(code: str) -> None:
    """Write messages, reports and charts in this language from now on: "en", "sv" or "pt_BR"."""
    global _everywhere
    _everywhere = language(code)


@contextmanager
def speaking(chosen: str | Language | None) -> Iterator[None]:
    """Another language, for this thread and this block alone. Nothing changes if none is given."""
    token = _here.set(current() if not chosen else language(chosen) if isinstance(chosen, str) else chosen)
    try:
        yield
    finally:
        _here.reset(token)


def tr(text: str, /, *args: Any, **values: Any) -> str:
    """`text`, a literal, in the current language, filled in as by `str.format`. Only numbers among values change."""
    if (spoken := current()) is ENGLISH:
        return text.format(*args, **values) if args or values else text
    return spoken.say(text, text.strip(), 0, args, values)


def trn(one: str, several: str, count: float, /, **values: Any) -> str:
    """The form that suits `count`, which is also the value of `{count}`."""
    spoken = current()
    form = spoken.plural(int(count) if count == int(count) else 2)  # gettext has no form for 1.5
    return spoken.say(one if count == 1 else several, one.strip(), form, (), {"count": count, **values})


def trc(context: str, text: str, /, **values: Any) -> str:
    """For a word with several meanings, such as Close: `context` tells the translator which is meant."""
    return current().say(text, f"{context}{CONTEXT_MARK}{text.strip()}", 0, (), values)


def localized(value: float, spec: str = "") -> str:
    """A number for people, formatted as by `format`. Never for a file that a program reads."""
    return current().format_field(value, spec)


def filled(translated: str, /, *args: Any) -> str:
    """For a text that was chosen and translated before its values were known."""
    return current().vformat(translated, args, {})


def machine_note() -> str:
    """For whatever is sent or published. Empty where people wrote the text."""
    note = tr("This text was translated from English by a machine. Where the two differ, the English holds.")
    return note if current().by_machine else ""


def marked(text: str) -> str:
    """A constant for the translators. It stays English until it is given to `tr`."""
    return text


class Words(Mapping[KeyT, str]):
    """A table of English texts, each translated when it is looked up."""

    def __init__(self, english: Mapping[KeyT, str]) -> None:
        self.english = dict(english)

    def __getitem__(self, key: KeyT) -> str:
        return tr(self.english[key])

    def __iter__(self) -> Iterator[KeyT]:
        return iter(self.english)

    def __len__(self) -> int:
        return len(self.english)


class WordedField:
    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, row: object, kind: type | None = None) -> Any:
        return self if row is None else tr(vars(row)[self.name])

    def __set__(self, row: object, text: str) -> None:
        vars(row)[self.name] = current().sources.get(text, text)  # `dataclasses.replace` hands back a translation


def worded(*names: str) -> Callable[[ClassT], ClassT]:
    """Above `@dataclass`: these fields are given in English, and read in the current language."""

    def decorate(kind: ClassT) -> ClassT:
        for name in names:
            setattr(kind, name, WordedField(name))
        return kind

    return decorate


def language_codes() -> list[str]:
    return [ENGLISH.code, *sorted(path.stem for path in CATALOGUES.glob("*.po"))]


def nearest_code(locale: str) -> str | None:
    """The language for a locale such as sv_SE, pt-BR or pt_PT.UTF-8, if there is one."""
    wanted = locale.partition(".")[0].replace("-", "_").lower()
    alike = [code for code in language_codes() if code.partition("_")[0] == wanted.partition("_")[0]]
    return min(alike, key=lambda code: code.lower() != wanted, default=None)


def language(code: str) -> Language:
    if (found := nearest_code(code)) is None:
        raise ValueError(f"ROPF has no language '{code}'. It has {', '.join(language_codes())}.")
    return ENGLISH if found == ENGLISH.code else read_catalogue(CATALOGUES / f"{found}.po")


@cache
def read_catalogue(path: Path) -> Language:
    """The .po file itself is read, so that nothing has to be compiled or kept in step with it."""
    texts = {}
    for entry in _entries(path.read_text(encoding="utf-8-sig")):
        forms = tuple(text for keyword, text in entry.items() if keyword.startswith("msgstr"))
        if forms and all(forms) and not (entry["msgid"] and "fuzzy" in entry):
            texts[CONTEXT_MARK.join(entry[part] for part in ("msgctxt", "msgid") if part in entry)] = forms
    header = dict(line.partition(": ")[::2] for line in texts.pop("")[0].splitlines())
    # A space between thousands must not break, and a header cannot hold one alone.
    group_mark = header["X-Group-Mark"].replace("space", "\u00a0")
    plural = gettext.c2py(header["Plural-Forms"].partition("plural=")[2].rstrip("; "))
    by_machine = header.get("X-Machine-Translated") == "yes"
    return Language(path.stem, header["X-Name"], header["X-Decimal-Mark"], group_mark, by_machine, plural, texts)


def _entries(content: str) -> Iterator[dict[str, str]]:
    entry: dict[str, str] = {}
    keyword = ""
    for line in map(str.strip, content.split("\n")):
        if keyword.startswith("msgstr") and not line.startswith(('"', "msgstr")):
            yield entry
            entry, keyword = {}, ""
        if line.startswith("#,") and "fuzzy" in line:
            entry["fuzzy"] = ""
        elif line.startswith("#~"):  # a text that is no longer used; its flags go with it
            entry = {}
        elif line and not line.startswith("#"):
            start = line.index('"')
            keyword = line[:start].strip() or keyword
            entry[keyword] = entry.get(keyword, "") + json.loads(line[start:], strict=False)
    yield entry
