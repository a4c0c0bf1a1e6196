"""What each obligor loses, given the factors."""
