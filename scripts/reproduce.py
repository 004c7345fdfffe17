from psqrnn.cli.main import main

main("reproduce")
