site_name: lca-fmri
site_description: Split fMRI runs into networks and artifacts by likelihood component analysis
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/root_pages.py]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions: [pymdownx.highlight, pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_toc_entry: false
            show_source: false
nav:
  - Overview: index.md
  - Guide:
      - guide.md
      - gallery.md
      - usage.md
      - inputs.md
      - report.md
      - maps.md
      - denoising.md
      - labels.md
      - classifier.md
      - handover.md
      - other-tools.md
      - cluster.md
      - group.md
      - dual-regression.md
      - tables.md
      - python.md
      - tutorial.md
      - surfaces.md
  - Reference:
      - options.md
      - glossary.md
      - outputs.md
      - api.md
      - CHANGELOG.md
  - Background:
      - method.md
      - real-runs.md
      - validation.md
      - performance.md
      - paper.md
  - Development:
      - CONTRIBUTING.md
      - architecture.md
