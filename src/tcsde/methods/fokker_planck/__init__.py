"""The law of one variable without paths, from the fractional Fokker-Planck equation.

With L the generator, the law has the Laplace transform (phi(r) / r) (phi(r) - L*)^-1 p0. On a mesh, L is a
birth and death chain, so each r costs one tridiagonal solve. `refinement.solve` is the way in.
"""
