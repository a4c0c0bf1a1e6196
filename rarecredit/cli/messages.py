"""Messages on standard error."""

import sys
from collections.abc import Sequence

from rarecredit.wording import printable


def say(message: str) -> None:
    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr)


def say_each(heading: str, messages: Sequence[str], most: int | None = None) -> None:
    """One line a message. Those beyond `most` are left to run.json."""
    for message in messages[:most]:
        say(f"{heading}: {' '.join(message.splitlines())}")
    if most is not None and len(messages) > most:
        say(f"{heading}: and {len(messages) - most:,} more, in run.json.")
