"""Integer resolvers and their validation."""
