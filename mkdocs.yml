site_name: psqrnn
site_dir: build/site
strict: true
hooks: [scripts/manual/site_hooks.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: /source/

nav:
  - Overview: index.md
  - Getting started:
      - Tutorial for planners: tutorials/planner.md
      - Tutorial for researchers: tutorials/researcher.md
      - Tutorial for the regressor: tutorials/regressor.md
      - glossary.md
  - Forecasting:
      - your-data.md
      - data-quality.md
      - models.md
      - backtests.md
      - saved-models.md
  - Planning:
      - planning.md
      - plans.md
      - peaks.md
  - Research:
      - regressor.md
      - studies.md
      - peers.md
      - extending.md
      - training.md
      - sweeps.md
  - Methods and evidence:
      - methods.md
      - benchmarks.md
      - papers/reproducing.md
      - papers/zhou-wang.md
      - papers/he.md
      - papers/zhou-peng.md
      - papers/chen-chen.md
      - papers/wang-zhang.md
  - Reference:
      - commands.md
      - python.md
      - API reference: reference.md
      - datasets.md
      - development.md

theme:
  name: material
  font: false # no request to a font server
  features: [navigation.sections, content.code.copy]

extra_css: [site.css]

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            extensions: ["scripts/manual/site_hooks.py:Examples"]
            docstring_section_style: list
            show_root_heading: true
            show_bases: false
            show_source: false
            show_labels: false
            show_attribute_values: false
            separate_signature: true
            line_length: 90
