"""Choice models. They know nothing of solvers, files or fitting."""
