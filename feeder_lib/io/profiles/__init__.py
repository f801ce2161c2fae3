"""Profiles filed as tables, and the times in them."""
