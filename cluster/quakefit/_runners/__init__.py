"""Runners that store their blocks, and the places where blocks are computed."""
