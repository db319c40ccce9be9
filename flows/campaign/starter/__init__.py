"""What `init` guesses: the files by their names, the columns by their names and values, and a test of both."""

from flows.campaign.starter.writing import Started, init

__all__ = ["Started", "init"]
