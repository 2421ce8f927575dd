from pardyn.cli.main import main

main()
