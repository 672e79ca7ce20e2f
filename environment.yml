# conda env create -f environment.yml && conda activate phoretic-fem && pip install .
name: phoretic-fem
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - slepc4py
  - mpich
  - python-gmsh
  - c-compiler
  - h5py
  - matplotlib-base
  - numba
  - pydantic>=2.7
  - rich
  - scipy
  - threadpoolctl
  - tomli-w
  - pip
