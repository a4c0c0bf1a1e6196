"""Synthetic books from a seeded generator, and their true risk figures.

Nothing here imports rarecredit.

| Module | Job |
|---|---|
| `book` | The records of a book, and of what is asked of it |
| `books` | Draws one |
| `inputs` | States it as a user would |
| `factors` | The quadrature over the factors |
| `outcomes` | Enumerates a small book, or the giants of a larger one |
| `lattice`, `ladders` | The other obligors' losses on a grid, and their transforms |
| `transform` | The transform of the whole loss |
| `law`, `truth` | The loss's law, and the figures with their uncertainties |
| `horizons`, `horizon_books`, `horizon_truths` | The same for a book with a horizon |
| `cache` | Keeps them on disk |
"""
