site_name: jaxde
site_description: Fast, tested differential evolution in JAX.
strict: true
# Plain .html links work from a folder as well as from a server.
use_directory_urls: false

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default}
    - {media: "(prefers-color-scheme: dark)", scheme: slate}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences

hooks: [docs/installed_layout.py]
exclude_docs: |
  *.py
  __pycache__/

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: google
            # The prose of a docstring may leave types to the signature.
            docstring_options: {warn_missing_types: false}
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - index.md
  - Using jaxde:
      - guide.md
      - fitting.md
      - variables.md
      - constraints.md
      - derivatives.md
      - polish.md
      - host.md
      - checkpoints.md
      - hardware.md
      - scipy.md
      - examples.md
  - Algorithms:
      - auto.md
      - choosing.md
      - algorithms.md
      - algorithms/classic.md
      - algorithms/shade.md
      - algorithms/success-rate.md
      - algorithms/five-papers.md
      - algorithms/swarms.md
      - algorithms/cmaes.md
      - custom-algorithms.md
      - phases.md
  - Experiments:
      - tutorial.md
      - problems.md
      - studies.md
      - statistics.md
      - reports.md
      - tables.md
      - cli.md
  - Evidence:
      - performance.md
      - validation.md
      - rivals.md
      - audit.md
  - The five papers:
      - papers/index.md
      - papers/dedmna.md
      - papers/cde.md
      - papers/mde.md
      - papers/idebw.md
      - papers/hde.md
  - architecture.md
  - api.md
