"""What is known in advance: promotions, prices, holidays and closures."""
