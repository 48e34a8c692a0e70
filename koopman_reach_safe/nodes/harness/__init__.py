"""Starting and watching nodes from outside, for the launch files and the demo."""
