"""Start a program: its command line, its private folder and its process."""
