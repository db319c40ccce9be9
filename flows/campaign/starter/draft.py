"""A campaign file in the making: its keys, each with the reason for its value."""

import textwrap
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any

from flows.campaign.toml_text import printable, toml_value

TABLES = ("", "data", "randoms", "generator", "cosmology", "mesh", "spectrum")
SAMPLE_TABLES = ("data", "randoms", "mesh")
# Left out, these keys would take a default. Left empty, they stop the campaign until the user answers.
BLANKS = {"sky": [], "position": [], "weight": "", "fkp": ""}

HEADING = "# Paths are relative to this file. Lengths are in Mpc/h, and wavenumbers in h/Mpc."
ABOUT_SAMPLES = """
# To measure several samples, override keys for each:
# [samples.near]
# {override}"""
ABOUT_SLURM = """
# Without [cluster], the campaign runs on this machine. For Slurm:
# [cluster]
# kind = "slurm"
# workers = 16
# ranks = 8
# memory = "32GB"
# walltime = "02:00:00"
"""


class EntryKind(Enum):
    """How much attention a key asks of the user."""

    PLAIN = auto()  # only written
    CHOICE = auto()  # also shown on the screen
    QUESTION = auto()  # the user must answer


@dataclass(frozen=True)
class Entry:
    """A key's value and comment. A value of None leaves the key as a comment; a question's value is a proposal."""

    value: Any
    comment: str
    kind: EntryKind


@dataclass
class Draft:
    """Entries by dotted key, and the first `problem` met in reading the catalogs as they describe.

    `mocks` are those that have all their files.
    """

    entries: dict[str, Entry] = field(default_factory=dict)
    problem: str | None = None
    mocks: list[int] = field(default_factory=list)

    def put(self, key: str, value: Any, comment: str = "") -> None:
        self.entries[key] = Entry(value, comment, EntryKind.PLAIN)

    def choose(self, key: str, value: Any, reason: str) -> None:
        """Make a choice that the user should see."""
        self.entries[key] = Entry(value, reason, EntryKind.CHOICE)

    def ask(self, key: str, question: str, proposal: Any = None) -> None:
        """Leave a key to the user. A proposal is written as a comment."""
        self.entries[key] = Entry(proposal, question, EntryKind.QUESTION)

    def extend(self, key: str, sentence: str) -> None:
        """Add a sentence to a key's comment."""
        entry = self.entries[key]
        self.entries[key] = replace(entry, comment=f"{entry.comment} {sentence}")

    def update(self, other: "Draft") -> None:
        self.entries |= other.entries
        self.problem = self.problem or other.problem

    def value(self, key: str) -> Any:
        """The value that the file gives a key, or None."""
        entry = self.entries.get(key)
        return entry.value if entry and entry.kind is not EntryKind.QUESTION else None

    def table(self, table: str) -> dict[str, Any]:
        """The keys of a table that have a value."""
        values = {key: self.value(key) for key in self._keys_under(f"{table}.")}
        return {key.removeprefix(f"{table}."): value for key, value in values.items() if value is not None}

    @property
    def choices(self) -> dict[str, str]:
        """Each choice with its reason."""
        notes = {}
        for key, entry in self.entries.items():
            if entry.kind is EntryKind.CHOICE:
                value = "" if entry.value is None else f"{toml_value(entry.value)}. "
                notes[key] = printable(value + entry.comment)
        return notes

    @property
    def needed(self) -> dict[str, str]:
        """Each question, with any proposal."""
        return {key: _question(entry) for key, entry in self.entries.items() if entry.kind is EntryKind.QUESTION}

    def text(self) -> str:
        """The campaign file."""
        lines = [HEADING]
        for table in TABLES:
            keys = [key for key in self.entries if key.rpartition(".")[0] == table]
            if keys and table:
                lines += ["", f"[{table}]"]
            for key in keys:
                lines += _lines(key.rpartition(".")[2], self.entries[key])
        samples = dict.fromkeys(key.split(".")[1] for key in self._keys_under("samples."))
        for sample in samples:
            prefix = f"samples.{sample}."
            lines += ["", f"[samples.{sample}]"]
            for key in self._keys_under(prefix):
                lines += _lines(key.removeprefix(prefix), self.entries[key])
        if not samples:
            override = "generator.bias = 1.5" if "data.generator" in self.entries else 'data.select = "Z < 0.5"'
            lines.append(ABOUT_SAMPLES.format(override=override))
        return "\n".join([*lines, ABOUT_SLURM])

    def _keys_under(self, prefix: str) -> list[str]:
        return [key for key in self.entries if key.startswith(prefix)]


def as_samples(drafts: dict[str, Draft]) -> Draft:
    """One draft with a sample for each of these. A key in which all agree is written once."""
    merged = Draft()
    common: dict[str, Entry] = {}
    for sample, draft in drafts.items():
        merged.problem = merged.problem or draft.problem
        for key, entry in draft.entries.items():
            theirs = [other.entries.get(key) for other in drafts.values()]
            agreed = all(other and (other.value, other.kind) == (entry.value, entry.kind) for other in theirs)
            own_question = key.endswith(".files") and entry.kind is EntryKind.QUESTION
            table = key.partition(".")[0]
            if table in SAMPLE_TABLES and (own_question or not agreed):
                merged.entries[f"samples.{sample}.{key}"] = entry
            else:
                common.setdefault(key, entry)
    merged.entries |= common
    return merged


def _question(entry: Entry) -> str:
    proposal = "" if entry.value is None else f" Proposed: {toml_value(entry.value)}"
    return printable(entry.comment + proposal)


def _lines(name: str, entry: Entry) -> list[str]:
    """The lines of one key. A short comment stands beside it, and a long one above."""
    comment = printable(entry.comment)
    setting = f"{name} = {'...' if entry.value is None else toml_value(entry.value)}"
    if entry.kind is EntryKind.QUESTION:
        blank = BLANKS.get(name.rpartition(".")[2])
        lines = _wrapped(f"NEEDED. {comment}")
        if blank is None:
            return [*lines, f"# {printable(setting)}"]
        if entry.value is not None:
            lines.append(f"# Proposed: {printable(toml_value(entry.value))}")
        return [*lines, f"{name} = {toml_value(blank)}"]
    if entry.value is None:
        setting = f"# {setting}"
    if comment and len(setting) < 32 and len(comment) < 76:
        return [f"{setting:32}# {comment}"]
    return [*_wrapped(comment), setting]


def _wrapped(comment: str) -> list[str]:
    parts = textwrap.wrap(comment, 108, break_long_words=False, break_on_hyphens=False)
    return [f"# {part}" for part in parts]
