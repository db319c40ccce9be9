"""A campaign file in the making: its keys, each with the reason for its value."""

import textwrap
from dataclasses import dataclass, field
from typing import Any

from flows.campaign.toml_text import printable, toml_value

TABLES = ("", "data", "randoms", "generator", "cosmology", "mesh", "spectrum")
ENDING = """
# To measure several samples, override keys for each:
# [samples.near]
# {override}

# Without [cluster], the campaign runs on this machine. For Slurm:
# [cluster]
# kind = "slurm"
# workers = 16
# ranks = 8
# memory = "32GB"
# walltime = "02:00:00"
"""


@dataclass
class Draft:
    """Entries by dotted key. A value of None leaves the key as a comment."""

    entries: dict[str, tuple[Any, str]] = field(default_factory=dict)
    choices: dict[str, str] = field(default_factory=dict)
    needed: dict[str, str] = field(default_factory=dict)

    def put(self, key: str, value: Any, comment: str = "") -> None:
        self.entries[key] = value, comment

    def choose(self, key: str, value: Any, reason: str) -> None:
        """A choice that the user should see, on the screen too."""
        self.put(key, value, reason)
        self.choices[key] = printable(reason if value is None else f"{toml_value(value)}. {reason}")

    def ask(self, key: str, question: str) -> None:
        self.put(key, None, f"NEEDED. {question}")
        self.needed[key] = printable(question)

    def text(self) -> str:
        lines = ["# Paths are relative to this file. Lengths are in Mpc/h, and wavenumbers in h/Mpc."]
        for table in TABLES:
            keys = [key for key in self.entries if key.rpartition(".")[0] == table]
            lines += ["", f"[{table}]"] if keys and table else []
            for key in keys:
                (value, comment), name = self.entries[key], key.rpartition(".")[2]
                line = f"# {name} = ..." if value is None else f"{name} = {toml_value(value)}"
                if comment and len(line) < 32 and len(comment) < 76:
                    lines.append(f"{line:32}# {printable(comment)}")
                else:
                    parts = textwrap.wrap(printable(comment), 108, break_long_words=False, break_on_hyphens=False)
                    lines += [f"# {part}" for part in parts] + [line]
        override = "generator.bias = 1.5" if "data.generator" in self.entries else 'data.select = "Z < 0.5"'
        return "\n".join(lines) + "\n" + ENDING.format(override=override)
