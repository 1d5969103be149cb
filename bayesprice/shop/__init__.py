"""The whole shop's demand: its panel, its effects, the model, the fast inference and the posterior."""
