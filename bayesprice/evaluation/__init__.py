"""How well the model forecasts, by a backtest; and what the advice earned, against a hold-out."""
