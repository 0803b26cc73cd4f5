"""Optimizers that know no problem. Each asks for a point, and is told f and its gradient there."""
