site_name: multipole-ensemble
use_directory_urls: false # so that the site also opens from a folder
theme:
  name: material
  font: false # the default comes from another host
  features: [navigation.sections, content.code.copy]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            members: false
markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true }
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Home: index.md
  - tutorial.md
  - Measuring: [campaign.md, init.md, catalogs.md, observed.md, warnings.md, generator.md, reconstruction.md]
  - Running: [cluster.md, slurm.md, store.md, inputs.md]
  - Reducing: [reduce.md, fitted.md, simulations.md, wedges.md, window.md, exchange.md, dashboard.md]
  - Method: [estimator.md, performance.md, paper.md]
  - Reference: [api.md, glossary.md, bibliography.md]
