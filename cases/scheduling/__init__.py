"""What ties the steps of a series together when they are optimised: storage and ramps."""
