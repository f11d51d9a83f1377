"""How good one estimate is: against the truth, or on data that were held out."""
