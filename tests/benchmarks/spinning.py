"""Work for another process, in a module that is quick to import."""

from benchmarks.processes import fatal_after


def spin_on_the_first(item):
    with fatal_after(0.05 if item == 0 else None):
        while item == 0:
            pass
    return ["done"]
