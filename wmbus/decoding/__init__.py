"""The decoder's steps above the transport layer: whose message it is, what it says, whether to
believe it.
"""
