"""Light curves from the brokers' archives: one file for each broker, and `fetch` over them."""
