"""The kinds of model that a config can name. Each binds a portfolio to factors and a loss."""
