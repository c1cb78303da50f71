"""Compiled forward mathematics."""
