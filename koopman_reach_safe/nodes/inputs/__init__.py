"""What both the learner and the controller listen to: maps, TF and goals."""
