from structdyn.cli.main import main

raise SystemExit(main())
