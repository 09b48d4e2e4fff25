"""From a control to the whole flow that carries the scalar."""
