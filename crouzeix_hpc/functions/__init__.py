"""The user's functions as an optimizer needs them: checked, with derivatives, and within bounds."""
