title: Adaptive LQR with a reward bias
author: the lqcore developers
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", _build, venv, env, executed/.outputs, executed/parts, executed/downloads]

execute:
  # book/extension.py has papermill run all the code. It writes the pages of book/runs.yaml to
  # executed/, and leaves the chapters' outputs in the cache.
  execute_notebooks: cache
  exclude_patterns: ["executed/*"]
  stderr_output: remove

parse:
  # No linkify or substitution: a system's name must never turn into a link or a template.
  myst_enable_extensions: [colon_fence, dollarmath, html_image]

bibtex_bibfiles: [book/references.bib]

sphinx:
  local_extensions: {extension: book}
  config:
    # Jupyter Book's own list, less sphinx_thebe, which raises a script error on every page.
    extensions:
      - extension
      - myst_nb
      - jupyter_book
      - sphinx_book_theme
      - sphinx_comments
      - sphinx_copybutton
      - sphinx_design
      - sphinx_external_toc
      - sphinx_togglebutton
      - sphinx-mathjax-offline
      - sphinx_proof
      - sphinxcontrib.bibtex
      - sphinx.ext.autodoc
      - sphinx.ext.napoleon
      - sphinx.ext.viewcode
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_js_files: [book.js]
    nb_execution_raise_on_error: true
    nb_merge_streams: true
    html_show_search_summary: false  # an excerpt would be blank, or show raw TeX
    html_title: Adaptive LQR with a reward bias
    html_theme_options:
      navbar_persistent: []
      use_download_button: false
      home_page_in_toc: true
    # MathJax's own ⊤ has a bar so thin that browsers lose it at a superscript's size.
    mathjax3_config: {tex: {macros: {top: "\\mathsf{T}"}}}
    math_numfig: true
    numfig_secnum_depth: 1
    myst_heading_anchors: 3
    nb_render_markdown_format: myst
    bibtex_reference_style: author_year
    autodoc_typehints: none
    autodoc_member_order: bysource
    autodoc_default_options: {no-value: true}
    napoleon_use_ivar: true
    nitpick_ignore_regex: [["py:class", "numpy\\..*"]]  # linking them would need the network
