"""Reading tables from files as people save them. It knows nothing of credit."""
