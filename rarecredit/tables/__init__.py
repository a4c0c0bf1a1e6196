"""Tables from files, as people save them. Nothing here knows what a table is about."""
