"""Fast ways to evaluate the forms of advection. The tests hold each to its form."""
