"""Zhou and Wang forecast the electricity consumption of China's provinces with PSQRNN."""
