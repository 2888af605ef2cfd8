site_name: diffnet-jax
site_description: Certified differential networks, differential correlation and sparse QDA in JAX
use_directory_urls: false  # the built site also works from a folder, without a server
strict: true

theme:
  name: material
  font: false  # no fonts from other hosts
  palette:
    primary: blue grey
    accent: deep orange
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options:
              warn_missing_types: false
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

exclude_docs: |
  images/*.py
  __pycache__/

validation:
  omitted_files: warn
  anchors: warn

nav:
  - Home: index.md
  - Start:
      - Tutorial for analysts: tutorial-analysts.md
      - Tutorial for JAX users: tutorial-jax.md
      - Coming from R: migrating.md
  - API reference:
      - Studies: api/study.md
      - Problems and solvers: api/core.md
      - Selection and inference: api/selection.md
      - Correlation: api/correlation.md
      - Classification: api/qda.md
      - Figures and files: api/output.md
      - Simulation: api/simulate.md
