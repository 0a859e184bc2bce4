"""Questions to a finished result, such as its corridors, its keyholes and its places on the sky."""
