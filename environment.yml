# The packages are pinned in requirements.lock. Afterwards: pip install --no-deps .
name: tcsde
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pip
  - pip:
      - -r requirements.lock
