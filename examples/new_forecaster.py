"""Check, backtest and save the forecaster in damped.py: python new_forecaster.py FILE"""

import sys

from damped import Damped

import psqrnn

psqrnn.check_forecaster(Damped())

panel = psqrnn.load_dataset("china_provinces")
print(psqrnn.backtest(panel, {"damped": Damped(), "undamped": Damped(damping=1.0)}, origins=3))

run = psqrnn.fit(panel, Damped(years=8))
run.save(sys.argv[1], overwrite=True)
print(run.forecast.totals().to_frame()[["time", "forecast", "q0.1", "q0.9"]])
