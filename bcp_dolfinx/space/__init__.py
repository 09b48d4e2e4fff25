"""The domain and its parts, the finite element spaces on it, and the assembly of forms."""
