"""The mean of a conditional transform over the factors, by the rule that suits their law."""
