"""What users are told: errors and the limits behind them, reasons to stop, progress."""
