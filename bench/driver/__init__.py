"""The benchmark driver: runs the programs, and turns their output into a report."""
