"""The running daemon: its threads and timers, and how they share the process."""
