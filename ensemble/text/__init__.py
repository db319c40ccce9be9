"""Text as people save it: any usual encoding and line ending, and tables of numbers under a title or header."""

from ensemble.text.files import open_bytes, read_text
from ensemble.text.tables import read_numbers

__all__ = ["open_bytes", "read_numbers", "read_text"]
