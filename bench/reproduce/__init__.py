"""The four papers' tables and figures, beside the published ones. One module per paper."""
