"""From loans and keys to a ladder: the states of each obligor, and what its loans lose there.

`loans.py` fills in a `Ladder` step by step, and `obligors.py` turns it into the estimators' terms.
"""
