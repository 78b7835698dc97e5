"""Dense linear algebra on matrices: ranks, square roots, eigenvalues, Lyapunov equations."""
