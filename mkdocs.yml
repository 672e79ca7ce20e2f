site_name: phoretic-fem
site_description: High-order finite elements for chemically active particles
strict: true
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - toc:
      permalink: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
nav:
  - Start:
      - index.md
      - install.md
      - tutorial.md
      - gallery.md
  - How to:
      - python.md
      - units.md
      - resolution.md
      - steady.md
      - maps.md
      - fits.md
      - off-axis.md
      - three-dimensions.md
      - orbits.md
      - particles.md
      - species.md
      - shapes.md
      - tube.md
      - walls.md
      - along-walls.md
      - gradient.md
      - own-physics.md
      - pictures.md
      - analysis.md
      - cluster.md
  - Reference:
      - case.md
      - together.md
      - files.md
      - api.md
      - forms.md
  - Method and measurements:
      - method.md
      - figures.md
      - paper.md
      - route-to-chaos.md
      - references.md
