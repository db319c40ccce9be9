"""TOML in, with advice on the usual slips, and TOML out."""

import json
import re
import tomllib
from typing import Any

from ensemble.errors import InputError

MAX_CHARACTERS = 1_000_000
# What a faulty line may hold, and the advice for it. The first that matches is given.
SLIPS = (
    ("[\u2018\u2019\u201c\u201d\u201e]", 'It has curly quotes, as word processors make them. Type straight ones: ".'),
    ("[\xa0\u2000-\u200b\u202f\u3000\ufeff]", "It has an invisible or non-breaking space. Type the line again."),
    ("[\u2212\u2013\u2014]", "It has a typeset dash. Type a plain minus: -."),
    (r"\\", "Write paths with / between folders: a backslash starts an escape."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*[-+]?\d+,\d", "Write decimals with a point, and several numbers in brackets: [1, 2]."),
    (r"=.*((?<![\w.])\.\d|\d\.(?!\d)|\d[dD][-+]?\d)", "Write numbers as 0.5, 2.0 or 1e3, and text in double quotes."),
    (r"=\s*$", "Give the key a value, or delete the line."),
    (r"""=[^"']*([A-Za-z]{2}|\b[A-Za-z]\b|\d-\d)""", 'Put text in double quotes, as in mocks = "1-100".'),
    (r"^[^=\[]*$", "Write key = value, or start a comment with #."),
)


def parse_toml(text: str) -> dict[str, Any]:
    """The tables of a TOML text. A fault is an InputError that shows the line, and says how to mend it."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"It has over {MAX_CHARACTERS:,} characters, the limit. Is it the campaign file?")
    try:
        return tomllib.loads(text if text.endswith("\n") else text + "\n")
    except RecursionError:
        raise InputError("Its brackets nest too deeply. Is it the campaign file?") from None
    except ValueError as error:
        raise InputError(_explain(str(error), text)) from None


def _explain(message: str, text: str) -> str:
    """A message of tomllib, with the line that it is about and advice."""
    cause, _, place = message.partition(" (at ")
    found = re.match(r"line (\d+)", place)
    if not found:
        return f"It is not valid TOML: {cause[:100]}. Look for an open quote or bracket."
    number = int(found[1])
    line = text.split("\n")[number - 1].strip(" \t")[:200]
    return f"line {number} is not valid TOML ({cause[:100]}): {printable(line)}\n{_advice(cause, line)}"


def _advice(cause: str, line: str) -> str:
    if re.search("twice|overwrite", cause):
        return "Give each table and key once."
    without_comment = line.partition("#")[0]
    for slip, advice in SLIPS:
        if re.search(slip, without_comment):
            return advice
    return "Mend the line."


def printable(text: str) -> str:
    """Text that stays on one line of a comment or a terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def toml_value(value: object) -> str:
    """A value as TOML writes it, on one line."""
    if isinstance(value, dict):
        pairs = [f"{toml_key(key)} = {toml_value(item)}" for key, item in value.items()]
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return str(value)


def toml_key(*parts: str) -> str:
    """The dotted key of these parts, with quotes around those that need them."""
    return ".".join(part if re.fullmatch(r"[A-Za-z0-9_-]+", part) else toml_value(part) for part in parts)
