"""The largest modulus of a function on W(A), proved in ball arithmetic; and bounds on ‖g(A)‖₂."""
