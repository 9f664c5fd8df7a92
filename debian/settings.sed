# An installed box listens on the home network, with sign-in.
s/^#host = "127.0.0.1"$/host = "0.0.0.0"/
