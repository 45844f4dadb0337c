"""What leaves the secure environment: the shareable tables, and the report made from them."""
