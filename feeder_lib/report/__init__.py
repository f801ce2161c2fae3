"""What `feeder report` and `feeder plan` do. They are the interface; nothing here is exported.

values             YAML, typed
catalogue, study   which notebooks there are, and which of them run with what
inputs             the study's files, read and summed before anything runs
compiling          the numerical kernels, once for all notebooks
running            the notebooks, each in a Jupyter kernel
pages, front       HTML
tables             CSV, LaTeX and the ledger
folder             putting a finished report in place
build              all of these in order
plan               the same for `feeder plan`, which runs one notebook
"""
