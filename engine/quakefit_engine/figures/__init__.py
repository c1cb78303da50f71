"""Figures, one function each. None touches pyplot or its global state."""
