from dsopc.cli import main

raise SystemExit(main())
