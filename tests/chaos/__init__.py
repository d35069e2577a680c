"""The fault run: `python -m tests.chaos --faults 100`."""
