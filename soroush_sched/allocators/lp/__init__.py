"""The one builder of linear programs, and the solvers behind it."""
