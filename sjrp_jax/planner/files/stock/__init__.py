"""Stock and open orders, and the order files that go to suppliers."""
