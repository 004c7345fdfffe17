"""Open what new_forecaster.py saved, in another process: python load_forecaster.py FILE"""

import sys

from damped import Damped

import psqrnn

run = psqrnn.load(sys.argv[1], model=Damped)
print(run.forecast.totals().to_frame()[["time", "forecast", "q0.1", "q0.9"]])
