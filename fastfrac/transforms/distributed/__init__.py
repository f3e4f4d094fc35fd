"""The routes for a grid that is split over MPI ranks."""
