from wmbus.cli.main import main

main()
