"""Synthetic books from a seeded generator, and their true risk figures.

Nothing here imports rarecredit. `book` is the record, `books` draws one, `lattice` puts its losses
on a grid, `factors` lays out the quadrature, `transform` gives the FFT of the loss's law, `truth`
reads the figures from that law, and `cache` keeps them.
"""
