# conda env create -f environment.yml && conda activate dqlib
# Conda supplies Python; the versions are those of requirements.txt.
name: dqlib
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - --constraint requirements.txt
      - distributed
      - formulaic
      - hatchling
      - hypothesis
      - ipykernel
      - ipython
      - ipywidgets
      - jinja2
      - joblib
      - jupyterlab
      - latex2mathml
      - matplotlib
      - mypy
      - nbconvert
      - nbformat
      - nbval
      - numpy
      - openpyxl
      - pandas
      - papermill
      - pooch
      - psutil
      - pyarrow
      - pyreadstat
      - pytest
      - pytest-xdist
      - rdata
      - requests
      - ruff
      - scipy
      - seaborn
      - statsmodels
      - threadpoolctl
      - tqdm
      - urllib3
      - xlrd
      - --editable .
