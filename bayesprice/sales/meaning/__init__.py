"""What the columns mean: their roles, and each row's product, time and price paid."""
