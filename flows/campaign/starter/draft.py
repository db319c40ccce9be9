"""A campaign file in the making: its keys, each with the reason for its value. `Draft.decide` says when to ask."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

from flows.campaign.toml_text import printable, toml_value

TABLES = ("", "data", "randoms", "shifted", "generator", "cosmology", "mesh", "spectrum")
SAMPLE_TABLES = ("data", "randoms", "shifted", "mesh")
MAX_SHOWN = 8  # candidates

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


class Candidate(NamedTuple):
    """A value that a key may take, and when it is right. It has a `key` if it is given under another."""

    value: Any
    reason: str = ""
    key: str = ""


@dataclass(frozen=True)
class Entry:
    """A key's value and comment. A value of None leaves the key as a comment; a question has `candidates` instead."""

    value: Any
    comment: str
    kind: Literal["plain", "choice", "question"]  # only written; also shown on the screen; to be answered
    candidates: tuple[Candidate, ...] = ()


@dataclass
class Draft:
    """Entries by dotted key, and the first `problem` met in reading the catalogs as they describe.

    `mocks` are those that have all their files.
    """

    entries: dict[str, Entry] = field(default_factory=dict)
    problem: str | None = None
    mocks: list[int] = field(default_factory=list)

    def put(self, key: str, value: Any, comment: str = "") -> None:
        self.entries[key] = Entry(value, comment, "plain")

    def choose(self, key: str, value: Any, reason: str) -> None:
        """Make a choice that the user should see."""
        self.entries[key] = Entry(value, reason, "choice")

    def ask(self, key: str, question: str, *candidates: Candidate) -> None:
        """Leave a key to the user."""
        self.entries[key] = Entry(None, question, "question", candidates)

    def decide(self, key: str, candidates: Sequence[Candidate], note: str = "", doubt: str = "") -> None:
        """The rule: take the one candidate, or ask and show them all. `doubt` is said only in asking."""
        if len(candidates) == 1:
            self.choose(key, candidates[0].value, f"{candidates[0].reason} {note}".strip())
        else:
            sentences = [doubt, note, f"Give one of these {len(candidates)}:"]
            self.ask(key, " ".join(filter(None, sentences)), *candidates)

    def update(self, other: "Draft") -> None:
        self.entries |= other.entries
        self.problem = self.problem or other.problem

    def value(self, key: str) -> Any:
        """The value that the file gives a key, or None."""
        entry = self.entries.get(key)
        return entry.value if entry else None

    def lacks_candidates(self, key: str) -> bool:
        return key in self.needed and not self.entries[key].candidates

    def table(self, table: str) -> dict[str, Any]:
        """The keys of a table that have a value."""
        values = {key.removeprefix(f"{table}."): self.value(key) for key in self._keys_under(f"{table}.")}
        return {key: value for key, value in values.items() if value is not None}

    @property
    def choices(self) -> dict[str, str]:
        """Each choice with its reason."""
        chosen = {key: entry for key, entry in self.entries.items() if entry.kind == "choice"}
        values = {key: "" if entry.value is None else f"{toml_value(entry.value)}. " for key, entry in chosen.items()}
        return {key: printable(values[key] + entry.comment) for key, entry in chosen.items()}

    @property
    def needed(self) -> dict[str, str]:
        """Each question, with a line for each of its candidates."""
        questions = {key: entry for key, entry in self.entries.items() if entry.kind == "question"}
        return {key: "\n".join(_question(key.rpartition(".")[2], entry)) for key, entry in questions.items()}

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
            agreed = all(other and replace(other, comment=entry.comment) == entry for other in theirs)
            own_question = key.endswith(".files") and entry.kind == "question"
            table = key.partition(".")[0]
            if table in SAMPLE_TABLES and (own_question or not agreed):
                merged.entries[f"samples.{sample}.{key}"] = entry
            else:
                common.setdefault(key, entry)
    merged.entries |= common
    return merged


def _question(name: str, entry: Entry) -> list[str]:
    """A question, then each candidate as the file would have it."""
    lines = [entry.comment]
    for value, reason, key in entry.candidates[:MAX_SHOWN]:
        spelled = name.removesuffix(name.rpartition(".")[2]) + key if key else name
        setting = f"no {spelled}" if value is None else f"{spelled} = {toml_value(value)}"
        lines.append(f"{setting}  # {reason}" if reason else setting)
    if len(entry.candidates) > MAX_SHOWN:
        lines.append(f"and {len(entry.candidates) - MAX_SHOWN} more")
    return list(map(printable, lines))


def _lines(name: str, entry: Entry) -> list[str]:
    """The lines of one key. A short comment stands beside it, and a long one above."""
    if entry.kind == "question":
        question, *candidates = _question(name, entry)
        # Left out, a key might take a default. Left empty, it stops the campaign until the user answers.
        return [*_wrapped(f"NEEDED. {question}"), *(f"#   {line}" for line in candidates), f"{name} = []"]
    comment = printable(entry.comment)
    setting = f"{name} = {'...' if entry.value is None else toml_value(entry.value)}"
    if entry.value is None:
        setting = f"# {setting}"
    if comment and len(setting) < 32 and len(comment) < 76:
        return [f"{setting:32}# {comment}"]
    return [*_wrapped(comment), setting]


def _wrapped(comment: str) -> list[str]:
    parts = textwrap.wrap(comment, 108, break_long_words=False, break_on_hyphens=False)
    return [f"# {part}" for part in parts]
