"""Key derivation and the security modes, one to a file. The ciphers are `cryptography`'s."""
