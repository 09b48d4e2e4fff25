"""The equation as a sum of terms, its time schemes, and the sweeps that solve it."""
