site_name: esgrad
site_description: Evolution strategies and policy gradients with interchangeable gradient estimators
site_dir: build/docs
strict: true
use_directory_urls: false # So that the pages also open from the disk.
exclude_docs: hooks/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/walker.md
      - tutorials/task.md
      - tutorials/robot.md
  - Algorithms:
      - algorithms/index.md
      - algorithms/ppo.md
      - algorithms/es.md
      - algorithms/searches.md
      - algorithms/reinforce.md
      - algorithms/qac.md
  - Guides:
      - guides/install.md
      - Training:
          - guides/training.md
          - guides/networks.md
          - guides/sweeps.md
          - guides/mpi.md
          - guides/failures.md
      - Environments:
          - guides/environments.md
          - guides/compiled.md
          - guides/mujoco.md
          - guides/robots.md
          - guides/vector.md
      - The library:
          - guides/agents.md
          - guides/optimization.md
          - guides/gradients.md
          - guides/estimators.md
  - Reference:
      - reference/config.md
      - reference/keys.md
      - reference/api.md
      - reference/formats.md
      - reference/credits.md
  - Reports:
      - reports/results.md
      - reports/benchmarks.md
      - reports/comparison.md
      - reports/studies.md
      - reports/optimization.md
      - reports/walker.md
      - reports/mujoco.md
  - Development:
      - contributing.md
      - architecture.md

theme:
  name: material
  font: false # The site loads nothing from other hosts.
  features: [navigation.tabs, navigation.sections, navigation.footer, content.code.copy]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default}
    - {media: "(prefers-color-scheme: dark)", scheme: slate}
extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

hooks: [docs/hooks/repository.py, docs/hooks/keys.py, docs/hooks/api.py]

plugins:
  - search:
      separator: '[\s\-,:;=()\[\]"/]+|\.(?!\d)'
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            docstring_section_style: list
            extensions: ["docs/hooks/api.py:Docstrings"]
            # These serve esgrad's own trainers and engines, and are not promised to users.
            filters:
              - "!^_"
              - "^__call__$"
              - "!^(action_noise|base_draws|config_keys|episode_seeds|learn|learn_from_blocks)$"
              - "!^(credit_rule|memory_needs|of|points_per_seed|population|simulator|why_ended)$"
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_attribute_values: false
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
