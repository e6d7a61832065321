"""Detection on channels with memory: ViterbiNet, BCJRNet and their classical forms."""
