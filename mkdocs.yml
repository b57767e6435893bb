site_name: censura
exclude_docs: |
  *.py
  __pycache__/
theme:
  name: material
  font: false
  features: [navigation.sections, toc.integrate, content.code.copy]
validation: { anchors: warn }
hooks: [docs/hooks.py]
markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_options: { warn_unknown_params: false }
            filters: ["!^_", "^__init__$"]
            heading_level: 3
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - Start: [index.md, water.md, trials.md, astronomy.md]
  - Data: [censored-data.md, files.md, summaries.md]
  - Models: [regression.md, mixed.md, smooths.md, nonlinear.md, mixtures.md, measurement-error.md, autoregressive.md, spatial.md, parts.md]
  - Inference: [fitting.md, answers.md, posterior.md, priors.md, warnings.md, plots.md, many-fits.md]
  - Tools: [command-line.md, distributions.md, pymc.md, from-r.md]
  - Evidence: [validation.md, performance.md, numerics.md]
  - Reference: [api.md, architecture.md, credits.md]
