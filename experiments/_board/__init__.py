"""The leaderboard's tasks, their series, and the rows that are entered in each."""
