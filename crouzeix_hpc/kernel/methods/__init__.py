"""The two ways to minimize from a pair. May import objective, optimizer and machine."""
