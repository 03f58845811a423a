import sys
from pathlib import Path

if __name__ == "__main__":
    # `python -m` puts the current folder first on the import path, where its files would stand in for libraries.
    if not sys.flags.safe_path and Path(sys.path[0]) != Path(__file__).parent.parent:
        del sys.path[0]

    from maint_envs.cli import main

    main()
