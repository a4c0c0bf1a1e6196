"""Rules for a mean over standard normal factors. They know nothing of credit."""
