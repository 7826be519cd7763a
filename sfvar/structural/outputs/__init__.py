"""What a fit gives: responses, variance shares, history and forecasts."""
