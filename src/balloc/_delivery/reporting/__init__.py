"""What a pacer tells people: what is left to sell, why a contract is behind, and how all stand."""
