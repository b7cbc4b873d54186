# The manual as a web site: `mkdocs serve` shows it, and `mkdocs build --strict` checks it.
site_name: hcest
site_description: Bayesian estimation of DSGE models in JAX
# The built pages then also open from a disk, without a server.
use_directory_urls: false

nav:
  - Home: index.md
  - Getting started:
      - Installing: install.md
      - Tutorial: tutorial.md
      - Coming from Dynare: from-dynare.md
  - How to:
      - Short answers: how-to.md
      - Write a model: models.md
      - Read your data: data.md
      - Build the observed series: data-recipes.md
      - Fetch US data: data-fetch.md
      - Mix frequencies: mixed-frequency.md
      - Handle extreme quarters: extreme-quarters.md
      - Estimate and compare: estimation.md
      - Analyse a fit: analysis.md
      - Forecast under a scenario: conditional-forecasts.md
      - Evaluate forecasts: evaluation.md
      - Work from Python: python.md
      - Use NumPyro: numpyro.md
      - Simulate and calibrate: simulation.md
      - Run many fits: studies.md
      - Check a posterior by simulation: calibration.md
      - Use a GPU: devices.md
  - Method:
      - Solution, likelihood and priors: method.md
      - Samplers and the evidence: samplers.md
      - Why the moves are valid: invariance.md
      - Coordinates of VECM errors: vecm-coordinates.md
      - Coordinates of VAR(1) errors: var1-coordinates.md
  - Papers:
      - Malley and Woitek: malley-woitek.md
      - Unit roots: unit-roots.md
      - Other papers: papers.md
  - Reference:
      - Python: api.md
      - Dynare files: mod-files.md
      - The bundled data: bundled-data.md
      - Performance: performance.md
  - Development:
      - Contributing: contributing.md
      - Architecture: architecture.md

theme:
  name: material
  font: false  # Material would otherwise have each reader fetch fonts from Google.
  features: [content.code.copy, navigation.footer, navigation.sections]

extra_css: [site.css]
hooks: [scripts/site_hooks.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            extensions: [scripts/site_hooks.py]
            heading_level: 3
            members_order: source
            filters: ["!^_"]
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_signature_annotations: true
            show_source: false

markdown_extensions:
  - admonition
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # Anchors are then those of GitHub, where the same pages are read too.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
