"""Chen and Chen forecast the growth of China's electricity consumption by multiple linear regression."""
