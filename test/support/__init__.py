"""What the tests share: rigs, simulated vehicles and made-up input."""
