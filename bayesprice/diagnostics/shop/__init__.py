"""The check of a whole shop: the posterior that sets prices, against NUTS on `shop.definition`."""
