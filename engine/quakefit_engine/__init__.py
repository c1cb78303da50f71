"""The science behind Quakefit: arrays in, arrays out. Private; the public API is the `quakefit` package."""
