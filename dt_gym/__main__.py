"""`python -m dt_gym`, the same as `dt-gym`."""

from .cli import main

if __name__ == "__main__":
    main()
