"""The release, which the methods paragraph states."""

VERSION = "0.3.0"
