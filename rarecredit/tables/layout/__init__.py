"""Where the table stands among a file's rows, and what its headers say."""
