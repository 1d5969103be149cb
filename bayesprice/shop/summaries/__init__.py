"""What a fitted shop says: figures in the file's own units, notes in plain words, and the backtest."""
