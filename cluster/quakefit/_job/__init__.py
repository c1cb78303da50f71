"""The job: its keys, its file, and the problem that it poses."""
