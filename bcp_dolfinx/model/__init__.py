"""From controls to functionals of the solution, and their derivatives."""
