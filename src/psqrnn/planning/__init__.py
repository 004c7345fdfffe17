"""Update a forecast with a planner's knowledge: year-to-date months, future drivers and outside forecasts."""
