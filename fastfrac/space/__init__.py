"""The problem in space: walls, the box and its split over ranks, schemes, and the operator's eigenvalues."""
