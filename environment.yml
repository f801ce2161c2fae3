# In this folder: conda env create -f environment.yml, then conda activate feeder-lib
name: feeder-lib
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - charset-normalizer>=3.3
  - ipykernel>=6.29
  - ipywidgets>=8.1
  - jinja2>=3.1
  - jupyter_client>=8.6
  - jupyterlab>=4.2
  - markupsafe>=2.1
  - matplotlib>=3.8
  - nbclient>=0.10
  - nbconvert>=7.16.5
  - nbformat>=5.10
  - networkx>=3.3
  - numba>=0.60
  - numpy>=1.26
  - openpyxl>=3.1
  - pandas>=2.2
  - papermill>=2.6
  - pillow>=10.0
  - pygments>=2.17
  - pyyaml>=6.0
  - scipy>=1.12
  - tqdm>=4.66
  - pip
  - pip:
      - efficient-apriori>=2.0
      - latex2mathml>=3.77
      - pyscipopt>=6.0  # brings its own SCIP; conda-forge's can be paired with one that it cannot load
      - -e .
