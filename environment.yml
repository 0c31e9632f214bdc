# conda env create -f environment.yml
# Conda supplies Python; the dependencies are those of pyproject.toml.
name: lsvcore
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pip
  - pip:
      - -c constraints.txt
      - -e .[test]
