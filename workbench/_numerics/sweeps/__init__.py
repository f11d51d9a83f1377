"""Three ways to solve the smoothing system, from the cheapest to the most careful.

Each sweeps back in time to learn what the future says about a state, and then forward, choosing
each step and adding it to the path. So a pinned step is exact, and so is a forecast.
"""
