# conda env create -f environment.yml && conda activate bcp_dolfinx && make run
name: bcp_dolfinx
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real_*
  - petsc4py
  - mpi4py
  - mpich
  - c-compiler
  - make
  - pip
  # The dependencies of pyproject.toml, so that pip need not replace anything.
  - h5py>=3.11
  - matplotlib-base>=3.9
  - meshio>=5.3.5,<6
  - numba>=0.61.2
  - numpy>=2.2
  - pillow>=10.2
  - psutil>=6
  - pydantic>=2.9
  - pyvista>=0.45
  - rich>=13.7
  - scipy>=1.14
  - threadpoolctl>=3.5
  - tomli-w>=1
  - vtk>=9.4.2
  - python-gmsh>=4.13 # the extra `cad`
