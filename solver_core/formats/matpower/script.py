"""The values that a MATPOWER case file assigns. The file is parsed, never run; other statements are refused."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from ...base.language import tr, trn
from ..refusals import refusal
from .expressions import Expression, NotUnderstood, Workspace

MOST_STATEMENTS = 100_000
LONGEST_EXPRESSION = 1_000_000
# What MATPOWER's idx_* functions return, in order.
_COLUMN_NUMBERS = {
    "idx_bus": [1, 2, 3, 4, *range(1, 18)],
    "idx_brch": [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    "idx_gen": [*range(1, 11), *range(22, 26), *range(11, 22)],
    "idx_cost": [1, 2, 1, 2, 3, 4, 5],
}
_CONSTANT_NAMES = {
    "idx_bus": "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "idx_brch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS",
    "idx_gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
}
_STRING = r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*'|"[^"\n]*\""""
_COMMENT = re.compile(rf"({_STRING})|[%#].*|(\.\.\.).*\n?")
_STRUCTURE = re.compile(rf"{_STRING}|[\[\](){{}};,\n]")
_FLAT_MATRIX = re.compile(r"\[[^\[\]'\"]*\]")
_CONTINUED = "\v"  # stands for the line end after `...`, so that lines can still be counted
_BLOCKS = ("if", "for", "while", "switch", "try")


@dataclass(frozen=True)
class Script:
    """The case's fields, without the struct's name."""

    matrices: dict[str, np.ndarray]
    names: dict[str, list[str]]  # cell arrays of text


def read_script(text: str, source: str) -> Script:
    workspace, struct = Workspace(), "mpc"
    names: dict[str, list[str]] = {}
    skipping = 0  # the depth within an `if` whose condition is false
    running = 0
    for count, (line, statement) in enumerate(_statements(text)):
        word = re.match(r"\w*", statement)[0]  # type: ignore[index]
        try:
            if count > MOST_STATEMENTS:
                raise NotUnderstood(
                    tr(
                        "the file has more than the limit of {most_statements:,} statements",
                        most_statements=MOST_STATEMENTS,
                    )
                )
            with np.errstate(all="ignore"):
                if skipping:
                    if word in ("else", "elseif") and skipping == 1:
                        raise NotUnderstood(tr("an `if` with alternatives is not read"))
                    skipping += (word in _BLOCKS) - (word in ("end", "endif"))
                elif word == "function":
                    if count:
                        break
                    struct = header[1] if (header := re.match(r"function\s+(\w+)\s*=", statement)) else struct
                elif word == "if":
                    condition = _value(statement[2:], workspace)
                    skipping = int(not (condition.size and condition.all()))
                    running += not skipping
                elif running and word in ("end", "endif"):
                    running -= 1
                elif word in ("return", "end", "endfunction"):
                    break
                else:
                    _assign(statement, workspace, names)
        except NotUnderstood as error:
            shown = " ".join(statement[:60].split())
            message = tr(
                "The statement at line {line} (`{shown}`) cannot be read: {error}.", line=line, shown=shown, error=error
            )
            remedy = tr("Case files are read, never run. Correct it, or load the case in MATPOWER and use savecase.")
            raise refusal(source, message, remedy) from error
    prefix = f"{struct}."
    return Script(
        {name.removeprefix(prefix): value for name, value in workspace.values.items() if name.startswith(prefix)}
        or workspace.values,  # version 1 has no struct
        {name.removeprefix(prefix): value for name, value in names.items()},
    )


def _statements(text: str) -> Iterator[tuple[int, str]]:
    lines, depth = text.replace(_CONTINUED, " ").replace("\u00a0", " ").split("\n"), 0
    for number, content in enumerate(lines):
        depth += content.strip() == "%{"
        if depth:
            depth -= content.strip() == "%}"
            lines[number] = ""
    code = _COMMENT.sub(lambda found: found[1] or (_CONTINUED if found[2] else ""), "\n".join(lines)) + "\n"
    start = at = depth = 0
    line = 1
    while found := _STRUCTURE.search(code, at):
        mark, at = found[0], found.end()
        if mark == "[" and (flat := _FLAT_MATRIX.match(code, found.start())):
            at = flat.end()
        elif len(mark) == 1:
            depth += (mark in "[({") - (mark in "])}")
        if (depth <= 0 and mark in (";", ",", "\n")) or at == len(code):
            if statement := code[start : at - 1].replace(_CONTINUED, " ").strip():
                yield line, statement
            line += code.count("\n", start, at) + code.count(_CONTINUED, start, at)
            start, depth = at, 0


def _assign(statement: str, workspace: Workspace, names: dict[str, list[str]]) -> None:
    target, equals, text = (part.strip() for part in statement.partition("="))
    if statement == "define_constants":
        for function, constants in _CONSTANT_NAMES.items():
            _assign(f"[{constants}] = {function}", workspace, names)
    elif not equals:
        raise NotUnderstood(tr("it is not an assignment"))
    elif text.removesuffix("()") in _COLUMN_NUMBERS:
        for name, number in zip(re.findall(r"\w+|~", target), _COLUMN_NUMBERS[text.removesuffix("()")]):
            workspace.values[name] = np.array([[float(number)]])
    elif re.fullmatch(r"[\w.]+", target) and (re.fullmatch(_STRING, text) or (text[:1], text[-1:]) == ("{", "}")):
        names[target] = [string[1:-1].replace("''", "'") for string in re.findall(_STRING, text)]
        workspace.values.pop(target, None)
    elif len(target) > LONGEST_EXPRESSION:
        raise NotUnderstood(tr("it is too long"))
    else:
        Expression(target, workspace).assign(_value(text, workspace))


def _value(text: str, workspace: Workspace) -> np.ndarray:
    if _FLAT_MATRIX.fullmatch(text) and (matrix := _data_matrix(text[1:-1], workspace)) is not None:
        return matrix
    if len(text) > LONGEST_EXPRESSION:
        raise NotUnderstood(
            tr(
                "it is longer than the limit of {longest_expression:,} characters",
                longest_expression=LONGEST_EXPRESSION,
            )
        )
    return Expression(text, workspace).value()


def _data_matrix(body: str, workspace: Workspace) -> np.ndarray | None:
    """The fast way through the data, where each word is one number. None if the matrix is anything more."""

    @cache
    def number(word: str) -> float:
        try:
            return float(word.replace("_", "?"))
        except ValueError:
            return float(_value(word, workspace).item())

    try:
        rows = [
            list(map(number, words)) for row in re.split(r"[;\n]", body) if (words := row.replace(",", " ").split())
        ]
    except (NotUnderstood, ValueError):
        return None
    for place, row in enumerate(rows):
        if len(row) != len(rows[0]):
            raise NotUnderstood(
                trn(
                    "its row {place} has {count} value, and its first has {count2}",
                    "its row {place} has {count} values, and its first has {count2}",
                    len(row),
                    place=place + 1,
                    count2=len(rows[0]),
                )
            )
    return np.array(rows).reshape(len(rows), -1) if rows else np.empty((0, 0))
