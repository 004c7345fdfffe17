"""Studies: several models on several data sets, with several seeds, over rolling origins.

`inputs.py` reads the settings, `run.py` plans and launches the jobs of `fits.py`, `result.py` scores them,
and `folder.py` writes the files. `api.py` holds `psqrnn.study`.
"""
