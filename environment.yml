# DOLFINx with hypre, for `make setup` and the Docker image. pip adds the rest, by constraints.txt.
name: dolfinx-hmm
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.13.15
  - fenics-dolfinx=0.11.0
  - fenics-basix=0.11.0
  - fenics-ffcx=0.11.0
  - fenics-ufl=2026.1.0
  - petsc=3.25.4=real_*
  - petsc4py=3.25.4
  - hypre=3.1.0
  - mumps-mpi=5.8.2
  - metis=5.1.0
  - libopenblas=0.3.34
  - mpich=5.0.1
  - mpi4py=4.1.2
  - numpy=2.5.4
  - cffi=2.1.1
  - gcc=16.2.0
  - pip=26.2.1
