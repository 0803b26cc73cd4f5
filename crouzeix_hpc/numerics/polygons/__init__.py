"""W(A) of any order, between two polygons; and the bounds that follow from the outer one."""
