site_name: selflens
site_dir: build/manual
strict: true
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the network
extra_css: [style.css]
hooks: [docs/tools/hooks.py]
exclude_docs: tools/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - tutorial.md
  - upgrading.md
  - How to:
      [inputs.md, catalogues.md, completeness.md, report.md, check.md, observing.md, fit.md, alerts.md, operating.md,
       brokers.md, simulating.md]
  - How it works: [method.md, population.md, model.md, paper.md, benchmarks.md, real-objects.md]
  - Reference: [outputs.md, commands.md, python.md, glossary.md]
  - Development: [layout.md, contributing.md]
