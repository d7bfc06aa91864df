"""A supernodal Cholesky factorization on SciPy's BLAS, for a macro problem on one rank.

The binary PETSc has MUMPS on a BLAS with no threads. See `benchmarks/reduced.py cholesky`.
"""
