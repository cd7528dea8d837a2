"""The logarithmic barrier of a conic set: its Hessian, Newton's method and the dual bound."""
