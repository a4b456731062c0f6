# `mkdocs build` writes the manual to site/. It reads the sources, and needs no compiled balloc.
site_name: balloc
site_description: Fair, proven-optimal allocation of ad supply to contracts
strict: true
use_directory_urls: false  # so that the pages also open straight from the disk
hooks: [docs/site/hooks.py]
extra_css: [site/style.css]
exclude_docs: |
  /site/*.py
  __pycache__/
watch: [README.md, CONTRIBUTING.md, src/balloc]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            line_length: 90
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            show_symbol_type_heading: true

nav:
  - Home: index.md
  - install.md
  - Tutorial: tutorial.md
  - Delivering contracts:
      - allocation.md
      - serving.md
      - Forecasts and logs: forecast.md
      - Pacing: pacing.md
      - Workers: workers.md
      - line-items.md
      - Revenue and caps: revenue.md
      - status.md
      - booking.md
      - files.md
      - cluster.md
  - Other solvers:
      - flow.md
      - Budgets: budget.md
      - proportional.md
      - balance.md
      - migration.md
  - API reference:
      - Overview: api.md
      - reference/allocation.md
      - reference/serving.md
      - reference/pacing.md
      - reference/booking.md
      - reference/shards.md
      - reference/flows.md
      - reference/other.md
      - reference/errors.md
      - reference/datasets.md
  - Inside balloc:
      - how-it-works.md
      - performance.md
      - plan-format.md
      - The pacer's file: pacer-format.md
      - store-format.md
      - architecture.md
      - contributing.md
