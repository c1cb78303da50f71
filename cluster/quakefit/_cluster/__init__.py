"""Where workers come from: this machine, a batch queue, one allocation or a shared scheduler."""
