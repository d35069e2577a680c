"""Evidence that the bounds hold. docs/accuracy.md has the method."""
