"""The page that `colony app` serves. Its long work is done by the public verbs, in workers."""
