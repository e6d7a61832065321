"""Reading the files that people have: recordings, and the symbols that were sent."""
