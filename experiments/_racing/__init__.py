"""What the experiments on speed share: races to one objective, timings and costs."""
