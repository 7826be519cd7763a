"""Tests and confidence sets that stay valid when the instruments are weak."""
