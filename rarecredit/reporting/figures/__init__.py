"""The figures of a run, as pictures."""
