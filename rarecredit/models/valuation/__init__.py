"""From loans and keys to a ladder: the states of each obligor, and what its loans lose there."""
