site_name: granular-reserving
site_description: A nightly pipeline from insurance payment lines to claim reserves
# Pages link to each other's files, so the site also opens from a folder.
use_directory_urls: false

# The site fetches nothing from elsewhere: no web fonts, and no `repo_url`, which calls its host.
theme:
  name: material
  font: false
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

exclude_docs: |
  __pycache__/
  /generate_reference.py

# With --strict, as in `make docs`, each of these fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  not_found: warn
  anchors: warn

nav:
  - Start: index.md
  - Tutorial: tutorial.md
  - How-to guides:
      - how-to/load-an-extract.md
      - how-to/load-other-shapes.md
      - how-to/load-triangles.md
      - how-to/load-from-a-database.md
      - how-to/answer-a-stopped-load.md
      - how-to/fix-a-delivery.md
      - how-to/run-a-valuation.md
      - how-to/other-origins.md
      - how-to/reserve-parts.md
      - how-to/give-side-files.md
      - how-to/use-python.md
      - how-to/come-from-chainladder.md
      - how-to/close-a-quarter.md
      - how-to/choose-link-ratios.md
      - how-to/apply-judgement.md
      - how-to/sign-off.md
      - how-to/explain-the-movement.md
      - how-to/reinsure.md
      - how-to/reserves-by-year-and-movement.md
      - how-to/fill-in-forms.md
      - how-to/read-the-report.md
      - how-to/export.md
      - how-to/look-back.md
      - how-to/backtest.md
      - how-to/simulate.md
      - how-to/run-nightly.md
      - how-to/deploy.md
      - how-to/use-an-object-store.md
      - how-to/run-again.md
      - how-to/recover.md
      - how-to/maintain-the-warehouse.md
      - how-to/use-another-engine.md
      - how-to/add-a-method.md
  - Explanation:
      - explanation/ledger.md
      - explanation/large-segments.md
      - explanation/valuation-date.md
      - explanation/methods.md
      - explanation/selected.md
      - explanation/breaks.md
      - explanation/chain-ladder.md
      - explanation/one-year.md
      - explanation/paid-and-incurred.md
      - explanation/clark-and-glm.md
      - explanation/rdc.md
      - explanation/multi-state.md
      - explanation/exposure-methods.md
      - explanation/smoothing.md
      - explanation/continuous.md
      - explanation/adjustments.md
      - explanation/bich.md
      - explanation/reinsurance.md
      - explanation/architecture.md
  - Reference:
      - reference/commands.md
      - reference/settings.md
      - reference/tables.md
      - reference/python.md
      - reference/file-formats.md
      - reference/storage.md
      - reference/measurements.md
      - reference/glossary.md
