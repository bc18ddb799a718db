"""`python -m bbhtool`."""

from bbhtool.cli import main

if __name__ == "__main__":
    main()
