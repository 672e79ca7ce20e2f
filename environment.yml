# FEniCS's own build, at the versions that ./launch installs. Without launch:
#   conda env create -f environment.yml && conda activate phoretic-fem && pip install .
name: phoretic-fem
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.13
  - fenics-dolfinx=0.11.0
  - fenics-ffcx=0.11.0
  - petsc=3.25.4=real*
  - petsc4py=3.25.4
  - slepc4py=3.25.1
  - mpich=5.0.1
  - mpi4py=4.1.2
  - libblas=3.11.0=*openblas
  - python-gmsh=4.15.0
  - c-compiler=2.0.0
  - ffmpeg=9.0.2
  - h5py=3.16.0
  - matplotlib-base=3.11.2
  - numba=0.68.0
  - numpy=2.5.4
  - pillow=12.3.0
  - pint=0.26.1
  - pydantic=2.13.4
  - rich=15.0.0
  - scipy=1.18.1
  - threadpoolctl=3.7.0
  - tomli-w=1.2.0
  - pip
