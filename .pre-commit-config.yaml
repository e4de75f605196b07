# The same two ruff checks as .ci/run. Like CI, they install the newest ruff.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --force-exclude
        language: python
        additional_dependencies: [ruff]
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: ruff format --check --force-exclude
        language: python
        additional_dependencies: [ruff]
        types: [python]
