"""Update a forecast with a planner's knowledge: year-to-date months, driver paths and given values."""
