"""Zhou and Peng forecast China's energy demand by combining the grey model GM(1,1) with a network."""
