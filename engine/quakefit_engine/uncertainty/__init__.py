"""How well the data constrain a model."""
