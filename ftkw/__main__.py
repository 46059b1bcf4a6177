from ftkw.cli.main import main

main()
