"""Studies: comparisons of several models on several data sets, over seeds and rolling forecast origins.

`inputs.py` reads the settings, `run.py` plans and launches the jobs of `fits.py`, `result.py` scores them,
and `folder.py` writes the files. `api.py` holds `psqrnn.study`.
"""
