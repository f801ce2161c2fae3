"""What `feeder report` does. The command is the interface; nothing here is exported.

catalogue, study   which notebooks there are, and which of them run with what
inputs             the study's files, read and summed before anything runs
kernels            running the notebooks
pages, front       HTML
tables             CSV, LaTeX and the ledger
folder             putting a finished report in place
build              all of these in order
"""
