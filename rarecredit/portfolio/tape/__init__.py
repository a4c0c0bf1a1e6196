"""From a loan tape, and the tables joined to it, to the columns of a portfolio."""
