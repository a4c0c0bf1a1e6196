"""Where release 0.2.0 told the authors of new methods to find `Proposal`."""

from rarecredit.integration.proposal import Proposal

__all__ = ["Proposal"]
