"""Policy gradients: noise on the actions, and the baselines that reduce their variance."""
