"""Who is in the market, on what terms, and how long the others wait for them."""
