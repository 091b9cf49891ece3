"""The `jaxgrid` command, which is also `python -m jaxgrid`."""

import gc


def main() -> None:
    # Importing and tracing make many objects and little garbage.
    gc.disable()
    from jaxgrid import cli

    gc.freeze()
    gc.set_threshold(100_000)
    gc.enable()
    try:
        cli.main()
    finally:
        gc.freeze()  # or Python spends half a second on them as it exits


if __name__ == "__main__":
    main()
