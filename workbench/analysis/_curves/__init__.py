"""Learning curves from outcomes, reaction times and spikes."""
