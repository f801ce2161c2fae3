"""The command `feeder`."""

from feeder_lib.cli.commands import main

__all__ = ["main"]
