"""The paper's method by itself: any cost, any net, and nothing of ours added."""
