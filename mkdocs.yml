site_name: gridbound
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the network
extra_css:
  - tables.css
hooks:
  - tools/link_layout.py
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.layout]
          options:
            extensions: [tools/hide_internal.py]
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: false
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
nav:
  - index.md
  - Start:
      - install.md
      - study.md
      - command-line.md
      - lessons.md
  - Input:
      - cases.md
      - devices.md
      - formats.md
      - matpower.md
      - psse.md
      - pandapower.md
      - plain-tables.md
      - uncertainty.md
  - Tasks:
      - power-flow.md
      - controls.md
      - outages.md
      - opf.md
      - own-models.md
      - discrete.md
      - variants.md
      - robust.md
      - risk.md
      - verifier.md
      - trust.md
      - relaxations.md
      - global.md
      - bounds.md
      - certificates.md
      - ellipsoids.md
      - series.md
      - opf-series.md
      - probabilistic.md
      - estimation.md
      - stability.md
      - reports.md
      - long-runs.md
      - reproduce.md
  - Methods:
      - models.md
      - kronecker.md
      - reduced-gradient.md
      - ipopt.md
  - Reference:
      - api.md
      - limits.md
      - benchmarks.md
      - architecture.md
