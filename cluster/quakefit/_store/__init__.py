"""The run folder: results, the blocks that let a run resume, and whose they are."""
