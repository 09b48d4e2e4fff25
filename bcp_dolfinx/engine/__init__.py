"""The stepper with its tangent and adjoint, for any fields and terms. It knows no physics."""
