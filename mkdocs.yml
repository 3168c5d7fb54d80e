site_name: lca-fmri
site_description: Split fMRI runs into networks and artifacts by likelihood component analysis
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
use_directory_urls: false  # so that the built pages can be read from disk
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
      - guide/guide.md
      - guide/gallery.md
      - guide/report.md
      - guide/handover.md
      - guide/other-tools.md
      - guide/classifier.md
      - guide/cluster.md
      - guide/group.md
      - guide/dual-regression.md
      - guide/tutorial.md
      - guide/tables.md
  - Reference:
      - reference/glossary.md
      - reference/options.md
      - reference/usage.md
      - reference/inputs.md
      - reference/surfaces.md
      - reference/outputs.md
      - reference/labels.md
      - reference/denoising.md
      - reference/benefit.md
      - reference/maps.md
      - reference/method.md
      - reference/python.md
      - reference/api.md
      - CHANGELOG.md
  - Evidence:
      - evidence/real-runs.md
      - evidence/validation.md
      - evidence/performance.md
      - evidence/paper.md
  - Development:
      - CONTRIBUTING.md
      - architecture.md
