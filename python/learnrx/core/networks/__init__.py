"""Training networks. The modules here import PyTorch, so `torch_tools.training` loads them."""
