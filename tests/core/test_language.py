"""Text and numbers in another language, and the catalogues that hold them."""

import gettext
import re
import threading
from dataclasses import dataclass, replace

import numpy as np
import pytest
from babel.messages.mofile import write_mo

from solver_core.base import language as languages
from solver_core.base.language import Words, localized, nearest_code, read_catalogue, speaking, tr, trc, trn, worded
from tools import translations

CATALOGUES = sorted(languages.CATALOGUES.glob("*.po"))
NEVER_ONE = (
    "This model has", "It joins", "The row has", "This holds for", "{count} values of this field",
    "all {count}", "The {count} tap", "It has {count} conductors", "Of the {count} feeders", "{count} substations",
    "{count} fields have", "No. {rank}", "The curve is asked", "The queue has", "Select exactly one",
)  # fmt: skip
ENTRIES = r"""
#: a.py
msgid "Line {line} carries {mw:,.2f} MW."
msgstr ""
"{mw:,.2f} MW går i "
"\"{line}\"."

msgid "{count} node"
msgid_plural "{count} nodes"
msgstr[0] "{count} nod"
msgstr[1] "{count} noder"
msgctxt "a switch"
msgid "Close"
msgstr "Slut"

msgid "Close"
msgstr "Stäng"

#, fuzzy
msgid "Open"
msgstr "Gissning"

#, fuzzy
#~ msgid "Gone"
#~ msgstr "Borta"

msgid "At {node}"
msgstr "Vid {nod}"

msgid "Limit"
msgstr "Gräns"

msgid "Source"
msgstr ""
"""


@pytest.fixture
def path(tmp_path):
    translations.start(tmp_path / "sv.po")
    content = (tmp_path / "sv.po").read_text(encoding="utf-8") + ENTRIES
    (tmp_path / "sv.po").write_bytes(content.replace("\n", "\r\n").encode())
    return tmp_path / "sv.po"


@pytest.fixture
def swedish(path):
    with speaking(read_catalogue(path)):
        yield


def test_numbers_follow_the_language_and_ids_do_not(swedish):
    text = tr("Line {line} carries {mw:,.2f} MW.", line="1.5,{x}", mw=np.float32(1234.5))
    assert text == '1\u00a0234,50 MW går i "1.5,{x}".'
    assert tr("Row {row}", row=12345) == "Row 12345"
    with speaking("pt_BR"):
        assert localized(-1234567.891, ",.1f") == "-1.234.567,9"
    with speaking("en"):
        assert tr("Line {line} carries {mw:,.2f} MW.", line="a", mw=1234.5) == "Line a carries 1,234.50 MW."


def test_plurals_contexts_and_joining_spaces(swedish):
    assert [trn("{count} node", "{count} nodes", count) for count in (0, 1, 2)] == ["0 noder", "1 nod", "2 noder"]
    assert trn("{count} node", "{count} nodes", 1.5) == "1,5 noder"
    assert (trc("a switch", "Close"), tr("Close"), tr(" Close\n")) == ("Slut", "Stäng", " Stäng\n")


def test_a_missing_unsure_or_faulty_translation_gives_english(swedish):
    assert [tr(text) for text in ("Source", "Open", "Gone", "")] == ["Source", "Open", "Gone", ""]
    assert tr("At {node}", node="a") == "At a"
    assert trn("{count} tie", "{count} ties", 2) == "2 ties"


def test_a_table_is_read_in_the_language_of_the_moment(path):
    @worded("title")
    @dataclass(frozen=True)
    class Row:
        name: str
        title: str = ""

    row, words = Row("Limit", "Limit"), Words({"Limit": "Limit"})
    with speaking(read_catalogue(path)):
        copy = replace(row, name="other")
        assert (row.name, row.title, copy.title, dict(words)) == ("Limit", "Gräns", "Gräns", {"Limit": "Gräns"})
    assert (row.title, copy.title, words["Limit"]) == ("Limit",) * 3


def test_a_language_for_one_block_leaves_other_threads_alone(swedish):
    said = []
    thread = threading.Thread(target=lambda: said.append(tr("Limit")))
    thread.start()
    thread.join()
    assert (said, tr("Limit")) == (["Limit"], "Gräns")


def test_a_locale_finds_its_language():
    locales = "sv_FI", "pt-br", "pt_PT.UTF-8", "en_GB", "ja", ""
    assert [nearest_code(locale) for locale in locales] == ["sv", "pt_BR", "pt_BR", "en", None, None]
    with pytest.raises(ValueError, match="en, pt_BR, sv"):
        languages.set_language("../sv")


def test_an_update_keeps_translations_and_the_check_finds_gaps_and_faults(path, capsys):
    Source = translations.Source
    texts = [Source("Close", "a switch"), Source(("{count} node", "{count} nodes")), Source("At {node}"), Source("New")]
    translations.update(path, dict.fromkeys(texts, ["a.py"]))
    kept = read_catalogue(path)
    assert set(kept.texts) == {"a switch\x04Close", "{count} node", "At {node}"} and kept.decimal_mark == ","
    assert not translations.check(path, dict.fromkeys(texts, ["a.py"]))
    said = capsys.readouterr().out
    assert "3 of 4" in said and "a.py: New" in said and "'Vid {nod}' differ" in said


def test_a_count_that_may_be_one_has_both_forms():
    plural = re.compile(r"(?<!of )\{count(:[^}]*)?\} (of \{\w+\} \w+ )?(more |tap )?(are|were|have|[a-z]{2,}[^s\W]s)\b")
    texts = (one.text for path in translations.source_files() for one in translations.in_calls(path))
    alone = [text for text in texts if isinstance(text, str) and plural.search(text)]
    assert not [text for text in alone if not text.startswith(NEVER_ONE)], "write these with trn"


@pytest.mark.parametrize("shipped", CATALOGUES, ids=lambda path: path.stem)
def test_a_shipped_catalogue_keeps_its_placeholders_and_reads_as_gettext_reads_it(shipped, tmp_path):
    catalogue = translations.read(shipped)
    assert not list(translations.faults(catalogue))
    with (tmp_path / "compiled.mo").open("w+b") as file:
        write_mo(file, catalogue)
        file.seek(0)
        theirs = gettext.GNUTranslations(file)
    ours = read_catalogue(shipped)
    assert ours.by_machine
    for message in filter(translations.is_translated, list(catalogue)[1:]):
        if message.pluralizable:
            assert ours.texts[message.id[0]] == tuple(theirs.ngettext(*message.id, count) for count in (1, 2))
        else:
            key = f"{message.context}\x04{message.id}" if message.context else message.id
            assert ours.texts[key] == (theirs.gettext(key),)
