"""The scheduler that forecasts the rates and plans on them."""
