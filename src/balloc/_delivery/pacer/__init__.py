"""The pacer: the steps from one state to the next, the state's file, and the public face."""
