"""The stages: fit, forecast, score and backtest. They know no particular model, and hold no mathematics."""
