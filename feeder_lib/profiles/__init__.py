"""Loads over time."""

from feeder_lib.profiles.model import Period, Profiles

__all__ = ["Period", "Profiles"]
