"""The hybrid kinodynamic model, and what goes into and comes out of its solve."""
