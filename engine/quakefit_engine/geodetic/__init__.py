"""Geodetic sources, data, noise and misfit."""
