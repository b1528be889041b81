"""The two engines that run episodes: compiled and Gymnasium."""
