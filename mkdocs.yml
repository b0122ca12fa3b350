site_name: Tailcap
site_description: Economic capital for banks
use_directory_urls: false  # so that site/index.html opens without a server
hooks: [manual/hooks.py]
extra_css: [site.css]

theme:
  name: material
  font: false  # no request to a font service
  features: [content.code.copy, navigation.footer, navigation.sections]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

# A broken link, a missing anchor or a page that the menu lacks fails a strict build.
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

not_in_nav: /validation/*.md

nav:
  - Home: index.md
  - Start:
      - icaap.md
      - installation.md
      - Tutorial: tutorial.md
      - app.md
      - choosing.md
      - glossary.md
  - Bring your data:
      - book.md
      - files.md
      - tape.md
      - mitigation.md
      - history.md
      - calibration.md
  - Answer a question:
      - contributions.md
      - concentration.md
      - aggregation.md
      - steering.md
      - stress.md
      - what-if.md
      - compare.md
      - uncertainty.md
      - years.md
      - plan.md
      - macro.md
      - tranches.md
  - Models:
      - simulation.md
      - migration.md
      - basel.md
      - creditrisk-plus.md
      - inter-risk.md
      - bonds.md
      - fx-loans.md
      - trading.md
      - interest.md
      - operational.md
      - derivatives.md
  - Reference:
      - project.md
      - commands.md
      - settings.md
      - python.md
      - names.md
      - codes.md
  - Evidence:
      - validation.md
      - performance.md
  - development.md
  - plugins.md
