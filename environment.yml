# The packages are pinned in requirements.lock. Afterwards: pip install --no-deps .
# For a later Python, some of those have no wheel and would need a compiler.
name: tcsde
channels:
  - conda-forge
dependencies:
  - python=3.13
  - pip
  - pip:
      - -r requirements.lock
